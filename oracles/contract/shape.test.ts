import fc from 'fast-check';
import { expect, test } from 'vitest';
import { VersionStore } from '../model/content.ts';
import { mountedState } from '../model/state.ts';
import { Table } from '../model/table.ts';
import { digestAfter, Shape } from './shape.ts';
import { diskOf } from './testing/scene.ts';

const thing = fc.constantFrom(undefined, '', 'a', {}, { target: 'x' }, { target: 'y' }, 'link to /d/a', 'link to /a');
const PATHS = ['/a', '/d/a', '/b', '/d/b', '/e/a'];

/** A disk, and a spelling of it that is equal only for equal shapes. */
function build(things) {
  const paths = { '/d': {}, '/e': {} };
  things.forEach((what, at) => {
    const linkTo = typeof what === 'string' ? what.split('link to ')[1] : undefined;
    if (linkTo === undefined && what !== undefined) paths[PATHS[at]] = what;
    else if (typeof paths[linkTo] === 'string') paths[PATHS[at]] = { linkTo };
  });
  const { tree, image } = diskOf(paths);
  return { spelling: JSON.stringify(paths), tree, state: mountedState(tree, image, new VersionStore(image.blockSize)) };
}

test('a state matches a tree exactly if their shapes are equal, and then has its digest however it was reached', () => {
  const things = fc.array(thing, { minLength: PATHS.length, maxLength: PATHS.length });
  const place = fc.nat(PATHS.length - 1);
  const property = fc.property(things, thing, place, place, (some, other, at, to) => {
    const one = build(some);
    const shape = new Shape(one.tree.root, true);
    for (const near of [some, some.with(at, other), some.with(at, some[to]).with(to, some[at])].map(build)) {
      expect(shape.filesIn(near.state) !== undefined).toBe(near.spelling === one.spelling);
      const before = digestAfter(0, Table.empty(), near.state.nodes, true);
      expect(digestAfter(before, near.state.nodes, one.state.nodes, true)).toBe(shape.digest);
    }
  });
  fc.assert(property, { seed: 1, numRuns: 2000 });
});
