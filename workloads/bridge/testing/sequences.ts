// Generates calls of node:fs for interpreter.mjs, good and bad.
import { constants } from 'node:fs';
import fc from 'fast-check';

const one = fc.constantFrom;
const usual = ['a', 'a', 'b', 'b', 'd', 'd/a', 'd/b', 'e', 'e/f', 'l', 'é', 't', 't/a', 'd/k', 't/k', 'm'];
const odd = ['e/f/g', 'l/a', 'a/x', 'a/', 'd/', 'b/', 'd/../b', './d//a', 'e/../a', 'd/.', 'n'.repeat(256)];
const name = fc.oneof({ arbitrary: one(...usual), weight: 5 }, { arbitrary: one(...odd), weight: 1 });
const path = fc.record({ path: name, as: one('string', 'string', 'string', 'url', 'buffer') });
const plainPath = fc.record({ path: one(...usual) });
const tree = fc.record({ path: one('d', 'd', 't', 't', 'e', 'e/f', 'd/s') });
// fs.promises writes 512 KiB at a time, and a stream holds 16 or 64 KiB.
const large = one(70_000, 524_288, 530_000, 1_100_000);
const bytes = fc.record({
  bytes: fc.oneof({ arbitrary: one(0, 1, 10, 1500, 5000), weight: 9 }, { arbitrary: large, weight: 1 }),
});
// One writev takes 1,024 buffers.
const buffers = fc.oneof(
  { arbitrary: fc.array(bytes, { maxLength: 3 }), weight: 3 },
  { arbitrary: fc.record({ pieces: one(1024, 1025, 2100) }), weight: 1 },
);
const chunks = fc.array(fc.oneof(bytes, one('', 'text', '6162')), { maxLength: 4 });
const iterable = fc.record({ chunks, as: one('array', 'generator', 'stream') });
const data = fc.oneof(bytes, bytes, iterable, one('', 'text', 'ünï', '6162', 7), one('text', { letters: 530_000 }));
const { O_RDWR, O_WRONLY, O_CREAT, O_EXCL, O_TRUNC, O_APPEND, O_SYNC, O_DSYNC, O_DIRECTORY, O_NOFOLLOW } = constants;
const flags = one(
  ...['r', 'r+', 'r+', 'rs+', 'w', 'w+', 'w+', 'wx', 'a', 'a+', 'ax', 'as', 'q'],
  ...[O_RDWR | O_CREAT, O_WRONLY | O_CREAT | O_EXCL, O_RDWR | O_TRUNC | O_SYNC, O_RDWR | O_APPEND | O_DSYNC],
  ...[O_DIRECTORY, O_NOFOLLOW],
);
// The owner keeps every right, so that anyone can list and remove the files afterwards.
const mode = one(0o700, 0o777, '750', 0o711, 'x');
const position = one(null, 0, 3, 2000, 20_000, -1, -5, 2.5, '4', { bigint: 7 });
const size = one(0, 2, 1024, 6000, -1, 1.5);
const encoding = one('utf8', 'utf8', 'hex', 'latin1', 'nonsense', null);
const time = one(1000, 1234.5, '77', { date: 1_600_000_000_250 });
const options = (fields) => fc.record(fields, { requiredKeys: [] });
const recursive = fc.boolean();
const bigint = options({ bigint: fc.boolean() });
const ids = [one(process.getuid?.(), -1), one(process.getgid?.(), -1)];

/** Any of the last `optional` arguments may be left out. */
function call(name, args, { optional = 0, onFile = false, weight = 1 } = {}) {
  const arbitrary = fc
    .tuple(one('sync', 'callback', 'promise'), fc.tuple(...args), fc.nat(optional), fc.nat(5))
    .map(([form, given, dropped, file]) => ({
      form,
      name,
      args: given.slice(0, given.length - dropped),
      file: onFile ? file : undefined,
    }));
  return { arbitrary, weight };
}

const flush = one(true, true, false);
const writeOptions = fc.oneof(
  encoding,
  options({ flag: flags, mode, encoding, flush }),
  fc.record({ encoding, flush }, { requiredKeys: ['flush'] }),
);
const streamOptions = options({ flags: one('w', 'a', 'r+'), start: one(2), flush, highWaterMark: one(1, 8000) });
const copyOptions = fc.record(
  {
    recursive: one(true, true, true, false),
    ...Object.fromEntries(
      ['force', 'errorOnExist', 'preserveTimestamps', 'dereference', 'verbatimSymlinks'].map((key) => [
        key,
        fc.boolean(),
      ]),
    ),
    mode: one(0, 1, 2),
    filter: one(undefined, { without: 'a' }),
  },
  { requiredKeys: ['recursive'] },
);
const range = options({ offset: one(0, 1), length: one(0, 1, 8, 9999), position });
const onFile = true;

const anyCall = fc.oneof(
  call('open', [path, flags, mode], { optional: 1, weight: 8 }),
  call('close', [], { onFile }),
  call('write', [bytes, one(0, 1), one(0, 1, 9), position], { optional: 3, onFile, weight: 3 }),
  call('write', [bytes, range], { onFile }),
  call('write', [one('text', 'ünï', '6162'), position, one('utf8', 'latin1')], { optional: 2, onFile, weight: 2 }),
  call('read', [bytes, one(0, 1), one(0, 1, 9), position], { onFile, weight: 3 }),
  call('read', [bytes, range], { optional: 1, onFile, weight: 2 }),
  call('writev', [buffers, position], { optional: 1, onFile, weight: 2 }),
  call('readv', [fc.array(bytes, { minLength: 1, maxLength: 3 }), position], { optional: 1, onFile }),
  call('ftruncate', [size], { optional: 1, onFile }),
  call('fsync', [], { onFile }),
  call('fdatasync', [], { onFile }),
  call('fstat', [bigint], { optional: 1, onFile }),
  call('fchmod', [mode], { onFile }),
  call('fchown', ids, { onFile }),
  call('futimes', [time, time], { onFile }),
  call('readFile', [encoding], { optional: 1, onFile }),
  call('writeFile', [data, writeOptions], { optional: 1, onFile, weight: 3 }),
  call('appendFile', [data, writeOptions], { optional: 1, onFile, weight: 2 }),
  call('writeStream', [chunks, streamOptions], { onFile }),
  call('webStream', [], { onFile }),
  call('writeFile', [path, data, writeOptions], { optional: 1, weight: 4 }),
  call('appendFile', [path, data, writeOptions], { optional: 1, weight: 2 }),
  call('readFile', [path, fc.oneof(encoding, options({ flag: flags, encoding }))], { optional: 1, weight: 2 }),
  call('truncate', [path, size], { optional: 1 }),
  call('mkdir', [path, options({ recursive, mode })], { optional: 1, weight: 4 }),
  call('mkdtemp', [one({ path: 'temporary-' }, { path: 'e/temporary-' })]),
  call('rmdir', [path, options({ recursive })], { optional: 1 }),
  call('rm', [tree, one({ recursive: true })]),
  call('rm', [path, options({ recursive, force: fc.boolean() })], { optional: 1, weight: 2 }),
  call('unlink', [path]),
  call('rename', [path, path], { weight: 3 }),
  call('link', [path, path], { weight: 2 }),
  call('symlink', [fc.oneof(one('a', 'b', 'd', 'd/a', 'l'), plainPath), path], { weight: 4 }),
  call('readlink', [path, one('utf8', 'buffer')], { optional: 1 }),
  call('realpath', [path, one('utf8', 'buffer')], { optional: 1 }),
  call('realpath.native', [path]),
  call('readdir', [plainPath, options({ withFileTypes: fc.boolean(), encoding: one('utf8', 'buffer') })], {
    optional: 1,
  }),
  call('readdir', [one({ path: 'd' }, { path: 'e' }), options({ withFileTypes: fc.boolean(), recursive })]),
  call('opendir', [plainPath]),
  call('stat', [path, options({ bigint: fc.boolean(), throwIfNoEntry: fc.boolean() })], { optional: 1 }),
  call('lstat', [path, bigint], { optional: 1 }),
  call('access', [path, one(0, 1, 6, 9)], { optional: 1 }),
  call('statfs', [plainPath, bigint], { optional: 1 }),
  call('exists', [path]),
  call('chmod', [path, mode]),
  call('chown', [path, ...ids]),
  call('lchown', [path, ...ids]),
  call('lutimes', [path, time, time]),
  call('setTimes', [plainPath, time, time]),
  call('copyFile', [path, path, one(0, 1, 2, 8)], { optional: 1, weight: 2 }),
  call('cp', [plainPath, plainPath, copyOptions], { optional: 1, weight: 3 }),
  call('cp', [tree, tree, copyOptions], { weight: 3 }),
  call('writeStream', [path, chunks, streamOptions], { weight: 2 }),
  call('readStream', [path, options({ start: one(0, 2), end: one(5, 2000) })]),
);

// Each begins with a file that can be written, so that the calls on descriptors have something to work on.
const firstCall = call('open', [one({ path: 'a' }, { path: 'b' }), one('w+', 'a+', O_RDWR | O_CREAT)]).arbitrary;
const sequences = fc.tuple(firstCall, fc.array(anyCall, { minLength: 25, maxLength: 25 }));

/** $POWERCUT_SEQUENCES says how many to make in place of `usual`. Their number is also the seed. */
export function sampleSequences(usual) {
  const count = Number(process.env.POWERCUT_SEQUENCES ?? usual);
  return JSON.parse(JSON.stringify(fc.sample(sequences, { seed: count, numRuns: count }).map((each) => each.flat())));
}
