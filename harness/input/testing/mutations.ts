// Seeded damage for input files: bytes and JSON values changed, and files cut short.
import fc from 'fast-check';

const maybeCut = fc.option(fc.double({ min: 0, max: 1, noNaN: true }), { freq: 1, nil: 1 });
const cutAt = (bytes, share) => bytes.subarray(0, Math.floor(bytes.length * share));
/** Mostly whole, since a cut hides the other damage. */
const cut = fc.oneof({ weight: 7, arbitrary: fc.constant(1) }, maybeCut);

/** Small values make cycles and double uses, and large ones huge counts. */
const word = fc.oneof(
  fc.nat(70),
  fc.nat(2200),
  fc.constantFrom(0, 0x7fffffff, 0x80000000, 0xffffffff, 0xffff, 0x10000, 0xc03b3998),
  fc.nat(0xffffffff),
);

/** Writes words over some of `places`, which are byte offsets. */
export function damagedBytes(original, places) {
  const edit = fc.tuple(fc.noBias(fc.nat(places.length - 1)), word, fc.boolean());
  return fc.tuple(fc.array(edit, { minLength: 1, maxLength: 6 }), cut).map(([edits, share]) => () => {
    const bytes = Buffer.from(original);
    for (const [place, value, isBig] of edits) bytes[isBig ? 'writeUInt32BE' : 'writeUInt32LE'](value, places[place]);
    return cutAt(bytes, share);
  });
}

/** The offsets of the words that are not zero, and of the word after each. */
export function usedWords(bytes, end = bytes.length) {
  const places = [];
  for (let at = 4; at + 4 <= end; at += 4) if (bytes.readUInt32LE(at) || bytes.readUInt32LE(at - 4)) places.push(at);
  return places;
}

const TOKENS = [
  '',
  '{',
  '}',
  '[',
  ']',
  '"',
  ',',
  '\n',
  '\0',
  '\\',
  '/*',
  '-',
  '9999999999',
  '1e999',
  '# run\n',
  '\ud800',
];

export function damagedText(text) {
  const edit = fc.tuple(fc.noBias(fc.nat(text.length)), fc.nat(8), fc.constantFrom(...TOKENS));
  return fc.tuple(fc.array(edit, { maxLength: 2 }), cut).map(([edits, share]) => () => {
    const changed = edits.reduce((now, [at, length, token]) => now.slice(0, at) + token + now.slice(at + length), text);
    return cutAt(Buffer.from(changed), share);
  });
}

const NUMBERS = [0, 1, 2, 3, 17, 48, 1023, 4097, -1, 0.5, 2 ** 31 - 1, 2 ** 32 - 1, 2 ** 53, 1e300];
const STRINGS = [
  '',
  '/',
  '..',
  'x'.repeat(5000),
  '1..4294967295',
  '0/0',
  '__proto__',
  'recovery',
  'next-mount',
  'setup',
  'pass',
];
const OTHERS = [undefined, null, true, [], {}, [[]], 0, ''];

/** Stays valid JSON, and mostly keeps each value's type, so that the damage gets past the parser and the schema. */
export function damagedJson(value) {
  const slotsOf = (parent) =>
    Object.keys(parent).flatMap((key) => [
      [parent, key],
      ...(parent[key] instanceof Object ? slotsOf(parent[key]) : []),
    ]);
  const edit = fc.noBias(fc.tuple(fc.nat(), fc.nat(), fc.nat(4)));
  return fc.array(edit, { minLength: 1, maxLength: 2 }).map((edits) => () => {
    const copy = JSON.parse(JSON.stringify(value));
    for (const [place, pick, how] of edits) {
      const slots = slotsOf(copy);
      const [parent, key] = slots[place % slots.length];
      const old = parent[key];
      const alike = Array.isArray(old)
        ? [[], [...old, ...old], old.slice(1)]
        : { number: NUMBERS, string: STRINGS }[typeof old];
      const choices = how === 0 || alike === undefined ? OTHERS : alike;
      parent[key] = structuredClone(choices[pick % choices.length]);
    }
    return Buffer.from(JSON.stringify(copy));
  });
}
