/** The recovered tree beside the nearest legal one. A damaged image shows as much of a tree as fsck can reach. */
import { isDeepStrictEqual } from 'node:util';
import { cleanOrphans } from '../../engine/fs/recovery/orphan-cleanup.ts';
import type { Row } from '../../oracles/contract/listing.ts';
import { shorten } from '../../oracles/describe-call.ts';
import { fsck } from '../../oracles/fsck/fsck.ts';
import type { TreePicture } from '../../reports/report.generated.ts';
import type { Crash } from '../explore/crash-space.ts';
import { DAMAGE_LIMIT } from '../judge/inspector.ts';
import type { Judge } from '../judge/judge.ts';

const MOST_ROWS = 30;
const MOST_DAMAGE_SHOWN = 6;

export function pictureTrees({ space, inspector, contract }: Judge, crash: Crash): TreePicture | undefined {
  const explainer = contract?.explainer();
  if (explainer === undefined) return undefined;
  const { replay } = inspector.inspect(space.imageOf(crash));
  const cleanup = cleanOrphans(replay);
  const { damage, tree } = fsck(cleanup.image, DAMAGE_LIMIT);
  const state = tree && { tree, image: replay, point: crash.point };
  const nearest = explainer.nearestLegal(crash.point, state);
  const byPath = (rows: readonly Row[]): Map<string, string> =>
    new Map(rows.map(({ path, shape, content }) => [path, content === '' ? shape : `${shape} (${content})`]));
  const [recovered, legal] = [byPath(state ? explainer.recoveredRows(state) : []), byPath(nearest.rows)];
  // Almost any other difference moves some time too, so attributes are shown only where they alone are wrong.
  if (isDeepStrictEqual(recovered, legal)) {
    for (const [path, wrong] of nearest.attributes) {
      legal.set(path, legal.get(path) ?? 'directory');
      recovered.set(path, `${legal.get(path)}, with ${wrong}`);
    }
  }
  const rows = [...new Set([...recovered.keys(), ...legal.keys()])].sort().map((path) => ({
    path: shorten(path),
    recovered: recovered.get(path),
    legal: legal.get(path),
    differs: recovered.get(path) !== legal.get(path),
  }));
  const kept = new Set(
    rows.toSorted((left, right) => Number(right.differs) - Number(left.differs)).slice(0, MOST_ROWS),
  );
  const problems = [cleanup.problem ?? [], damage.map(({ message }) => message)].flat();
  return {
    afterCall: nearest.afterCall === undefined ? undefined : nearest.afterCall + 1,
    readable: tree !== undefined,
    damage: problems.length > MOST_DAMAGE_SHOWN ? [...problems.slice(0, MOST_DAMAGE_SHOWN), 'and more'] : problems,
    rows: rows.filter((row) => kept.has(row)),
    rowsLeftOut: rows.length - kept.size,
  };
}
