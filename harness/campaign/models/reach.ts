/** Whether a model of programs has a state that a real kernel has left. */
import { PAGE_BYTES } from '../../../engine/fs/calls.ts';
import { type Cursor, everythingIn, type Fact, type Family, Path, type Value } from '../../explore/program/facts.ts';
import { type Bytes, pagesOf, type State } from '../../explore/program/states.ts';
import { someBranch } from '../../judge/program/branches.ts';

/** Times, owners and link counts are left out. Each page comes after its file's size, and each name after its directory. */
function factsOf(real: Cursor): Fact[] {
  const root = new Path();
  return everythingIn(real.state()).flatMap(([kind, path, , until = 1]) =>
    kind === 'stat' || kind === 'marks'
      ? []
      : Array.from({ length: Math.ceil(until / PAGE_BYTES) }, (_, index) => root.below(path).fact(kind, index)),
  );
}

/** Which file a name leads to has another number in each source. */
function withoutId({ kind }: Fact, value: Value): Value {
  return kind === 'node' ? String(value).replace(/^(\w+ \d+) \d+ /, '$1  ') : value;
}

/** The first fact that no state of the families has together with those before it. Undefined if one has them all. */
export function firstUnreached(families: readonly Family[], real: Cursor): Fact | undefined {
  const facts = factsOf(real);
  let furthest = 0;
  const agrees = (cursor: Cursor): boolean => {
    const wrong = facts.findIndex(
      (fact) => withoutId(fact, cursor.valueOf(fact)) !== withoutId(fact, real.valueOf(fact)),
    );
    furthest = Math.max(furthest, wrong);
    return wrong < 0;
  };
  return someBranch(families, agrees) ? undefined : facts[furthest];
}

/** A line for each path. Each write of a generated program has a letter of its own, so a file is a few runs of letters. */
export function describeState(state: State, bytes: Bytes): string[] {
  return state.slice(1).map((entry) => {
    const { path, type, size, target, inode } = entry;
    const content = Buffer.alloc(size);
    for (const [index, page] of pagesOf(entry, bytes)) content.set(page, index * PAGE_BYTES);
    const runs = content.toString('latin1').match(/(.)\1*/gs) ?? [];
    const words = runs.map((run) => `${run.length} ${run[0] === '\0' ? 'zeros' : run[0]}`).join(' + ') || 'empty';
    const what = { file: words, dir: 'directory', symlink: `symlink to ${target}` }[type];
    return `${path.slice(1)}: ${what}, mode ${inode.mode.toString(8)}${inode.xattrs ? `, ${JSON.stringify(inode.xattrs)}` : ''}`;
  });
}
