/** A real kernel in the place of a model. Its states were mounted while the program was recorded, and a repro file holds one whole. */
import { PAGE_BYTES } from '../../../../engine/fs/calls.ts';
import { InputError, invariant } from '../../../../engine/sim/errors.ts';
import type { Finding } from '../../../../oracles/finding.ts';
import { CrashMisfit } from '../../../explain/program/scene.ts';
import type { Family } from '../../../explore/program/facts.ts';
import { cursorOver } from '../../../explore/program/observed.ts';
import { type Contents, pagesOf, type State } from '../../../explore/program/states.ts';
import type { KernelCrash } from '../../../input/schemas/app-repro.generated.ts';
import type { Config } from '../../../input/schemas/config.generated.ts';
import { Contents as Blocks, demand, unpack } from '../../../record/linux/contents.ts';
import { findEffects } from '../../../record/program/program.ts';
import type { Model, Source } from './model.ts';

/** One distinct tree, with one count of marks. */
export interface MountedState {
  readonly marks: number;
  /** Empty if there is `damage`. */
  readonly state: State;
  readonly damage?: Finding | undefined;
  /** When the power failed, and what was lost. */
  readonly story: string;
}

/** What the kernel made of the crashes of one run. */
export interface Mounts {
  readonly kernel: string;
  /** Those that lost least come first. */
  readonly states: readonly MountedState[];
  readonly crashPoints: number;
  /** What a pass has to say. */
  readonly notes: Set<string>;
  readonly incomplete: string | undefined;
}

/** A kernel that is up. A replay needs none. */
export interface LiveKernel {
  readonly release: string;
  /** Of the run that was recorded last. */
  readonly mounts: Mounts | undefined;
}

function stored(kernel: string, { state, damage, story }: MountedState, contents: Contents): KernelCrash {
  const blocks = new Blocks(PAGE_BYTES);
  const tree = state.map((entry) => ({
    ...entry,
    pages: [...pagesOf(entry, contents.bytes)].flatMap(([index, bytes]) => [
      index,
      ...blocks.add(Buffer.concat([bytes], PAGE_BYTES)),
    ]),
  }));
  return {
    kernel,
    story,
    damage: damage && { kind: damage.kind as 'corrupt', message: damage.message },
    tree,
    contents: blocks.packed(),
  };
}

function loaded({ tree, contents: packed }: KernelCrash, contents: Contents): State {
  const blocks = unpack(packed, PAGE_BYTES);
  const folders = new Set<string>();
  return tree.map((entry, nth) => {
    const { path, type, pages } = entry;
    const [, parent, name] = /^(.*)\/([^/]*)$/s.exec(path) ?? [];
    demand(
      nth === 0 ? path === '' && type === 'dir' : folders.has(parent) && !/^\.{0,2}$|\0/.test(name),
      'its tree has a path out of place',
    );
    demand(
      pages.length % 2 === 0 && pages.every((each, at) => at % 2 === 0 || each < blocks.length),
      'a file has a content that it lacks',
    );
    if (type === 'dir') folders.add(path);
    return { ...entry, pages: pages.map((each, at) => (at % 2 === 0 ? each : contents.idOf(blocks[each].bytes))) };
  });
}

function sourceOf({ kernel, states, crashPoints, notes, incomplete }: Mounts, contents: Contents): Source {
  const whereIs = (each: MountedState): { linux: KernelCrash } => ({ linux: stored(kernel, each, contents) });
  const damaged = states.find(({ damage }) => damage !== undefined);
  const families = states
    .filter(({ damage }) => damage === undefined)
    .map(
      (each): Family => ({
        marks: each.marks,
        isOneState: true,
        open: () => cursorOver(each.state, contents, () => whereIs(each)),
      }),
    );
  return {
    rules: { refusal: undefined, notes },
    counts: { schedules: 1, crashPoints, states: 0n },
    damaged: damaged && { ...whereIs(damaged), marks: damaged.marks },
    incomplete,
    feed: (search) => search.add(families),
    witness: async () => {},
    plainStates: () => undefined,
    families: () => undefined,
    end: async () => undefined,
  };
}

export function kernelModel(
  { fs = 'ext4', options = '', disk = 'honest', torn = false }: Config,
  live?: LiveKernel,
): Model {
  return {
    format: { fs, blockSize: 4096 },
    simulation: { options, disk, torn },
    kernel: live?.release,
    title: 'this mode',
    traits: { copiesOnWrite: false, syncsAreNarrow: false },
    *sourceOf(_campaign, { program }, _seed, contents) {
      yield* findEffects(program);
      invariant(live?.mounts !== undefined, 'searched a run that no kernel has made');
      return sourceOf(live.mounts, contents);
    },
    *reproduce({ where, marks }, prepared, contents) {
      if (!('linux' in where)) throw new CrashMisfit();
      const { story, damage } = where.linux;
      const state = loaded(where.linux, contents);
      const lastMark = (yield* prepared.uncrashed(contents)).markSteps[marks - 1] ?? -1;
      demand(damage !== undefined || state.length > 0, 'it has no tree');
      return {
        open: damage ? undefined : () => cursorOver(state, contents, () => where),
        damage: damage && { ...damage, cause: damage.kind },
        began: (step) => step <= lastMark,
        keeps: () => true,
        hasNodeIds: false,
        describe: () => story,
      };
    },
    crashIn({ linux }) {
      if (linux === undefined) throw new InputError('"linux" is needed to say what the crash left.');
      return { linux };
    },
    diskFor: () => undefined,
  };
}
