/** A crash state of the POSIX model, in words. */
import { grouped, listInWords } from '../../../reports/plain-text.ts';
import type { Loss } from '../../explore/posix/cursor.ts';
import type { PosixHistory } from '../../explore/posix/model.ts';
import type { Node } from '../../explore/posix/parts.ts';
import type { Listing } from './describe.ts';

const MOST_LOSSES = 6;

/** By its latest name. */
function pathOf(node: Node, seen: readonly Node[] = []): string {
  const place = node.places.at(-1);
  return place === undefined || seen.includes(node) ? '' : `${pathOf(place.directory, [...seen, node])}/${place.name}`;
}

export function describeLosses(losses: readonly Loss[], { walk }: PosixHistory, listing: Listing): string {
  if (losses.length === 0) return 'The file system had stored all that was done by then.';
  const texts = losses
    .toSorted((left, right) => left.update - right.update)
    .map(({ part, owner, name, offset = 0, update }) => {
      const file = listing.nameOf(pathOf(owner) + (name === undefined ? '' : `/${name}`));
      const what = {
        name: `the name ${file}`,
        size: `the size of ${file}`,
        data: `the block at byte ${grouped(offset)} of ${file}`,
        mode: `the mode of ${file}`,
        times: `the owner or times of ${file}`,
      }[part];
      const number = listing.steps[walk.places[update].step]?.number;
      return number === undefined ? what : `what call ${number} did to ${what}`;
    });
  return `The file system had not stored ${listInWords(texts, MOST_LOSSES)}.`;
}
