/** Makes one crash state again, where there is a disk from its real bytes, checks it, and words the failure. Findings and replays both come here. */

import { PAGE_BYTES } from '../../../engine/fs/calls.ts';
import type { Finding } from '../../../oracles/finding.ts';
import type { AppFailure } from '../../../reports/app-report.generated.ts';
import { type Bytes, type Entry, pagesOf, type State } from '../../explore/program/states.ts';
import type { CrashedDisk } from '../../judge/linux-tree.ts';
import type { Checker } from '../../judge/program/checker.ts';
import { paced } from '../../pacing.ts';
import { MemoryFile } from '../../record/program/memory-file.ts';
import { marksIn } from '../../record/program/program.ts';
import { type Content, describeContent, describeXattrs, listSteps } from './describe.ts';
import { describeFault } from './fault-story.ts';
import type { AppReproduction, Prepared } from './scene.ts';

export interface Explained {
  /** Undefined in a model with no simulated disk. */
  readonly disk: CrashedDisk | undefined;
  /** Undefined if the check passes. */
  readonly failure: Omit<AppFailure, 'repro'> | undefined;
}

const STEPS_BEFORE = 200;
const STEPS_AFTER = 8;
const MOST_FILES = 50;
/** How much of a file is described. */
const MOST_BYTES = 2 ** 26;

function contentOf(entry: Entry, bytes: Bytes): Content {
  const file = new MemoryFile(entry.id, 'file');
  file.size = Math.min(entry.size, MOST_BYTES);
  for (const [index, page] of pagesOf(entry, bytes)) file.pages.set(index, page);
  return { length: file.size, subarray: (from, until) => file.read(from, until - from) };
}

/** Those that the check looked at come first. */
function describeFiles(state: State, bytes: Bytes, used: ReadonlySet<string>): AppFailure['files'] {
  const isUsed = ({ path, type }: Entry): number => Number(type !== 'dir' && used.has(path));
  return state
    .slice(1)
    .sort((left, right) => isUsed(right) - isUsed(left))
    .slice(0, MOST_FILES)
    .map((entry) => {
      const { path, type, target } = entry;
      const size = { file: entry.size, dir: PAGE_BYTES, symlink: Buffer.byteLength(target) }[type];
      const content = type === 'file' ? describeContent(contentOf(entry, bytes)) : type === 'dir' ? '' : `-> ${target}`;
      return { path: path.slice(1), type, size, content: `${content} ${describeXattrs(entry.inode.xattrs)}`.trim() };
    });
}

export async function explain(
  given: AppReproduction,
  prepared: Prepared,
  checker: Checker,
  signal?: AbortSignal,
): Promise<Explained> {
  const { program, mode, seed } = given;
  const { run, fault } = program;
  const listing = listSteps(program);
  const scene = await paced(mode.reproduce(given, prepared, checker.contents, listing), signal);
  const { disk, open, damage } = scene;
  const marks = checker.prefixesOf(marksIn(run))[given.marks];
  const steps = listing.steps.flatMap((listed, at) => {
    const { source, library } = run[at];
    return listed === undefined
      ? []
      : { number: listed.number, text: listed.text, source, library, began: scene.began(at) };
  });
  const next = steps.findLastIndex(({ began }) => began) + 1;
  const common = { seed, options: mode.simulation.options, ...mode.format };
  const story = {
    fault: fault && describeFault(fault, run[fault.step], listing),
    calls: steps.slice(Math.max(0, next - STEPS_BEFORE), next + STEPS_AFTER),
    crash: fault?.needsNoCrash ? 'This needs no crash.' : scene.describe(),
    marks: marks.list(),
  };
  if (open === undefined) {
    const { kind, message } = damage as Finding;
    return { disk, failure: { ...common, kind: kind as AppFailure['kind'], message, ...story, files: [] } };
  }
  const { complaint, paths } = await checker.judge(open, marks, 'alone');
  if (complaint === undefined) return { disk, failure: undefined };
  const { message, thrownAt } = complaint;
  const files = describeFiles(open().state(), checker.contents.bytes, paths);
  return { disk, failure: { ...common, kind: 'check-failed', message, thrownAt, ...story, files } };
}
