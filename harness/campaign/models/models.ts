/**
 * `powercut models`: a real kernel judges the models of programs. Each generated program is recorded with strace, as by `exec`,
 * and also runs on the kernel, as by `exec --linux`. Every tree that the kernel leaves has to be a state of the model.
 */
import { PAGE_BYTES } from '../../../engine/fs/calls.ts';
import { InputError } from '../../../engine/sim/errors.ts';
import { describeMode } from '../../../reports/app-wording.ts';
import { shellWord } from '../../../reports/plain-text.ts';
import { parseFsList } from '../../explore/file-systems.ts';
import { cursorOver } from '../../explore/program/observed.ts';
import { Contents } from '../../explore/program/states.ts';
import type { Config } from '../../input/schemas/config.generated.ts';
import { DEFAULT_SAMPLES, parseSeeds } from '../../input/values.ts';
import { paced } from '../../pacing.ts';
import { KERNEL_FILE_SYSTEMS, type KernelFsName } from '../../record/linux/file-systems.ts';
import { findInstallation } from '../../record/linux/installation.ts';
import { demandTools } from '../../record/linux/tools.ts';
import { effectsOf, marksIn, type Program } from '../../record/program/program.ts';
import { type Commands, recordCommand } from '../../record/traced/exec.ts';
import type { Site } from '../../record/traced/recording.ts';
import { folderEmptying } from '../../record/traced/removal.ts';
import { Scratch } from '../../record/traced/scratch.ts';
import { findStrace } from '../../record/traced/strace.ts';
import { LoadedProgram } from '../app/loaded-program.ts';
import { isDerivedMode, modelOf } from '../app/models/choice.ts';
import { kernelModel } from '../app/models/kernel-model.ts';
import type { Model } from '../app/models/model.ts';
import { KernelRecorder } from '../app/on-linux.ts';
import type { Campaign, Host } from '../campaign.ts';
import { conductOnKernels, type Kernels } from '../linux/kernels.ts';
import { type GeneratedProgram, generateProgram } from './generate.ts';
import { describeState, firstUnreached } from './reach.ts';

export interface Difference {
  readonly seed: number;
  readonly program: GeneratedProgram;
  /** How many statements of the run had returned. */
  readonly marks: number;
  readonly what: string;
  /** The kernel's tree, a line for each path. */
  readonly tree: readonly string[];
}

/** One file system. */
export interface Tally {
  readonly fs: string;
  readonly title: string;
  programs: number;
  trees: number;
  /** The programs that met a bug of Linux which no model has. */
  knownBugs: number;
  readonly differences: Difference[];
  /** The programs that could not be compared, and why. */
  readonly skipped: string[];
}

export interface ModelsResult {
  readonly kernel: string;
  readonly tallies: readonly Tally[];
  readonly isWhole: boolean;
  readonly seconds: number;
}

const DEFAULTS = {
  fs: 'ext4,xfs,btrfs',
  seeds: 100,
  options: { ext3: 'data=ordered,nodelalloc', ext4: 'data=ordered,delalloc' },
};
const TIMEOUT_MILLIS = 60_000;

function modelsOf({ fs = DEFAULTS.fs, options }: Config): Model[] {
  return parseFsList(fs)
    .split(',')
    .map((name) => {
      const config = { fs: name, blockSize: 4096 as const, options: options ?? DEFAULTS.options[name as 'ext4'] };
      modelOf({ ...config, linux: true });
      if (!isDerivedMode(config)) throw new InputError('These options have no model, only a simulated disk.');
      demandTools(KERNEL_FILE_SYSTEMS[name as KernelFsName]);
      return modelOf(config);
    });
}

/** Linux 7.2 keeps the old bytes of a last page that a zero-range of whole pages grows the file past. */
function meetsZeroRangeBug(program: Program): boolean {
  const { setup, run } = effectsOf(program);
  const sizes = new Map<number, number>();
  return [...setup, ...run].flat().some((effect) => {
    if (effect.kind !== 'page' && effect.kind !== 'truncate' && effect.kind !== 'range') return false;
    const before = sizes.get(effect.node.id) ?? 0;
    sizes.set(effect.node.id, effect.kind === 'page' ? Math.max(before, effect.end) : effect.size);
    return (
      effect.kind === 'range' &&
      effect.action === 'zero' &&
      effect.size > before &&
      effect.from < before &&
      before % PAGE_BYTES !== 0
    );
  });
}

class Comparison {
  constructor(
    private readonly campaign: Campaign,
    private readonly kernels: Kernels,
    private readonly site: Site,
    private readonly samples: number,
  ) {}

  async compare(seed: number, models: readonly Model[], tallies: readonly Tally[]): Promise<void> {
    const { campaign, kernels, site, samples } = this;
    const program = generateProgram(seed);
    const commands: Commands = {
      setup: `perl -e ${shellWord(program.setup)}`,
      program: ['perl', '-e', program.run],
      timeoutMillis: TIMEOUT_MILLIS,
      readyMillis: TIMEOUT_MILLIS,
      server: undefined,
      sharesInput: false,
      runsAgain: false,
    };
    const traced = await recordCommand(site, commands);
    await paced(folderEmptying(site.dir), site.signal);
    const [contents, loaded] = [new Contents(), new LoadedProgram(traced)];
    const recorder = new KernelRecorder(site, kernels, kernels.release, {
      commands,
      contents,
      samples,
      listsAtMarks: false,
      maxStates: undefined,
    });
    for (const [at, model] of models.entries()) {
      const tally = tallies[at];
      const real = await recorder.record(seed, kernelModel({ ...model.format, ...model.simulation }));
      const source = await paced(model.sourceOf(campaign, loaded, seed, contents), site.signal);
      const isSameRun = marksIn(real.run).join() === marksIn(traced.run).join();
      const problem = traced.doubt ?? real.doubt ?? recorder.mounts?.incomplete ?? source.rules.refusal?.reason;
      if (problem !== undefined || !isSameRun) {
        tally.skipped.push(
          `seed ${seed}: ${problem ?? 'a call fails on one side only. Does TMPDIR have fallocate and extended attributes?'}`,
        );
        continue;
      }
      const [families, states] = [source.families() ?? [], recorder.mounts?.states ?? []];
      tally.programs++;
      tally.trees += states.length;
      for (const { state, marks, damage } of states) {
        const cursor = cursorOver(state, contents, () => ({ model: { updates: 0, kept: [] } }));
        const fact = damage
          ? undefined
          : firstUnreached(
              families.filter((family) => family.marks === marks),
              cursor,
            );
        if (damage === undefined && fact === undefined) continue;
        const page = fact?.kind === 'page' ? ` ${fact.index}` : '';
        const what =
          damage?.message ??
          `The model has no such state. It gets as far as the ${fact?.kind}${page} of ${fact?.path.text.slice(1) || '.'}.`;
        if (model.format.fs === 'ext4' && fact?.kind === 'page' && meetsZeroRangeBug(traced)) tally.knownBugs++;
        else tally.differences.push({ seed, program, marks, what, tree: describeState(state, contents.bytes) });
        break;
      }
    }
  }
}

/** Undefined if it was interrupted before a kernel was up. */
export function checkModels(config: Config, host: Host): Promise<ModelsResult | undefined> {
  const models = modelsOf(config);
  const { first, last } = parseSeeds(config.seeds ?? DEFAULTS.seeds);
  const [installation, strace] = [findInstallation(config.kernel), findStrace()];
  if (strace instanceof InputError) throw strace;
  const tallies = models.map(({ format, simulation }): Tally => {
    return {
      fs: format.fs,
      title: describeMode({ ...format, ...simulation }),
      programs: 0,
      trees: 0,
      knownBugs: 0,
      differences: [],
      skipped: [],
    };
  });
  return conductOnKernels(host, { installation, jobs: config.jobs, areUsesLong: true }, async (campaign, kernels) => {
    let [next, done] = [first, 0];
    const work = async (): Promise<void> => {
      const scratch = new Scratch();
      try {
        const site = { dir: scratch.disk(), scratch, strace, signal: host.signal };
        const comparison = new Comparison(campaign, kernels, site, config.samples ?? DEFAULT_SAMPLES);
        while (next <= last && !campaign.isInterrupted) {
          await comparison.compare(next++, models, tallies);
          host.onProgress?.({ done: ++done, total: last - first + 1, noun: 'programs' });
        }
      } catch (error) {
        next = last + 1;
        if (!campaign.isInterrupted) throw error;
      } finally {
        scratch.close();
      }
    };
    await Promise.all(Array.from({ length: campaign.pool.jobs }, work));
    for (const { differences } of tallies) differences.sort((left, right) => left.seed - right.seed);
    const isWhole = done === last - first + 1 && tallies.every(({ skipped }) => skipped.length === 0);
    return { kernel: kernels.release, tallies, isWhole, seconds: campaign.seconds };
  });
}
