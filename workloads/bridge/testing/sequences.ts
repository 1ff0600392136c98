// Generates calls of node:fs for interpreter.mjs, good and bad.
import { constants } from 'node:fs';
import fc from 'fast-check';

const one = fc.constantFrom;
const usual = ['a', 'a', 'b', 'b', 'd', 'd/a', 'd/b', 'e', 'e/f', 'l', 'é'];
const odd = ['e/f/g', 'l/a', 'a/x', 'a/', 'd/', 'b/', 'd/../b', './d//a', 'e/../a', 'd/.', 'n'.repeat(256)];
const name = fc.oneof({ arbitrary: one(...usual), weight: 5 }, { arbitrary: one(...odd), weight: 1 });
const path = fc.record({ path: name, as: one('string', 'string', 'string', 'url', 'buffer') });
const plainPath = fc.record({ path: one(...usual) });
const bytes = fc.record({ bytes: one(0, 1, 10, 1500, 5000) });
const data = fc.oneof(bytes, one('', 'text', 'ünï', '6162', 7));
const { O_RDWR, O_WRONLY, O_CREAT, O_EXCL, O_TRUNC, O_APPEND, O_SYNC, O_DSYNC, O_DIRECTORY, O_NOFOLLOW } = constants;
const flags = one(
  ...['r', 'r+', 'r+', 'rs+', 'w', 'w+', 'w+', 'wx', 'a', 'a+', 'ax', 'as', 'q'],
  ...[O_RDWR | O_CREAT, O_WRONLY | O_CREAT | O_EXCL, O_RDWR | O_TRUNC | O_SYNC, O_RDWR | O_APPEND | O_DSYNC],
  ...[O_DIRECTORY, O_NOFOLLOW],
);
// The owner keeps every right, so that anyone can list and remove the files afterwards.
const mode = one(0o700, 0o777, '750', 0o711, 'x');
const position = one(null, 0, 3, 2000, 20_000, -1);
const size = one(0, 2, 1024, 6000, -1, 1.5);
const encoding = one('utf8', 'hex', 'latin1', 'nonsense', null);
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

const writeOptions = fc.oneof(encoding, options({ flag: flags, mode, encoding, flush: fc.boolean() }));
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
  call('writev', [fc.array(bytes, { maxLength: 3 }), position], { optional: 1, onFile }),
  call('readv', [fc.array(bytes, { minLength: 1, maxLength: 3 }), position], { optional: 1, onFile }),
  call('ftruncate', [size], { optional: 1, onFile }),
  call('fsync', [], { onFile }),
  call('fdatasync', [], { onFile }),
  call('fstat', [bigint], { optional: 1, onFile }),
  call('fchmod', [mode], { onFile }),
  call('fchown', ids, { onFile }),
  call('futimes', [time, time], { onFile }),
  call('readFile', [encoding], { optional: 1, onFile }),
  call('writeFile', [data], { onFile }),
  call('appendFile', [data], { onFile }),
  call('writeFile', [path, data, writeOptions], { optional: 1, weight: 4 }),
  call('appendFile', [path, data, writeOptions], { optional: 1, weight: 2 }),
  call('readFile', [path, fc.oneof(encoding, options({ flag: flags, encoding }))], { optional: 1, weight: 2 }),
  call('truncate', [path, size], { optional: 1 }),
  call('mkdir', [path, options({ recursive, mode })], { optional: 1, weight: 4 }),
  call('rmdir', [path]),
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
  call('exists', [path]),
  call('chmod', [path, mode]),
  call('chown', [path, ...ids]),
  call('lchown', [path, ...ids]),
  call('lutimes', [path, time, time]),
  call('setTimes', [plainPath, time, time]),
  call('copyFile', [path, path, one(0, 1, 2)], { optional: 1, weight: 2 }),
  call('cp', [plainPath, plainPath, options({ recursive, force: fc.boolean(), errorOnExist: fc.boolean() })]),
  call('writeStream', [
    path,
    one('text', { bytes: 5000 }),
    options({ flags: one('w', 'a', 'r+'), start: one(2), flush: fc.boolean() }),
  ]),
  call('readStream', [path, options({ start: one(0, 2), end: one(5, 2000) })]),
);

export const sequences = fc.array(anyCall, { minLength: 25, maxLength: 25 });
