// Makes generated calls under a folder, in all the forms of node:fs, and writes down what each gave.
// As a scenario, it does that on the simulated disk.
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { Readable } from 'node:stream';
import { pathToFileURL } from 'node:url';

const HANDLE_METHODS = { fsync: 'sync', fdatasync: 'datasync' };

/** The result of a call after which the files depend on the order of a directory's entries. It ends its sequence. */
export const UNORDERED = 'a copy of a tree failed part of the way';

export function digest(data) {
  return data.length < 100 ? data.toString('latin1') : createHash('sha1').update(data).digest('hex');
}

function describe(value, showsTimes) {
  if (value === undefined || value === null) return String(value);
  if (typeof value === 'string') return value.length < 1000 ? value : digest(value);
  if (typeof value !== 'object') return typeof value === 'bigint' ? `${value}n` : value;
  if (ArrayBuffer.isView(value)) return `${value.constructor.name} ${digest(Buffer.from(value))}`;
  if (Array.isArray(value)) return value.map((item) => describe(item));
  if (value instanceof Error) {
    const { name, message, code, errno, syscall, path, dest } = value;
    return { name, message, code, errno, syscall, path: describe(path), dest };
  }
  const kinds = 'isFile' in value && [
    value.constructor.name,
    value.isFile(),
    value.isDirectory(),
    value.isSymbolicLink(),
  ];
  if (value instanceof fs.Dirent) return [kinds, describe(value.name), describe(value.parentPath ?? value.path)];
  if (!kinds) return Object.entries(value).map(([key, item]) => [key, describe(item)]);
  // The size and links of a directory are each file system's own affair, and a symlink may hold the root's path.
  const fields = ['mode', 'uid', 'gid', ...(value.isDirectory() ? [] : ['nlink']), ...(value.isFile() ? ['size'] : [])];
  const times = showsTimes ? [describe(value.mtimeMs), value.mtime.toISOString(), value.atime.toISOString()] : [];
  return [kinds, Object.keys(value), fields.map((field) => describe(value[field])), times];
}

function callIn(form, name, args) {
  const [base, native] = name.split('.');
  const pick = (method) => (native ? method.native : method);
  if (form === 'promise' && fs.promises[base] && typeof args[0] !== 'number') return fs.promises[base](...args);
  if (form === 'sync') return pick(fs[`${base}Sync`])(...args);
  return new Promise((resolve) => {
    pick(fs[base])(...args, (...given) => resolve(given[0] instanceof Error ? given[0] : { given }));
  });
}

/** Gives an error in place of throwing it. */
async function settle(form, name, args) {
  try {
    return await callIn(form, name, args);
  } catch (error) {
    return error;
  }
}

function iterableOf(chunks, as) {
  async function* generate() {
    yield* chunks;
  }
  return as === 'array' ? chunks : as === 'stream' ? Readable.from(chunks) : generate();
}

/** The sync form writes all the chunks at once, so that the stream gathers them. The others wait for each. */
async function writeStream(form, chunks, stream) {
  const closed = new Promise((resolve) => stream.on('error', () => {}).on('close', resolve));
  for (const chunk of chunks) {
    const written = new Promise((resolve) => stream.write(chunk, resolve));
    if (form !== 'sync') await Promise.race([written, closed]);
  }
  stream.end();
  await closed;
  return stream.errored;
}

function isDirectory(path) {
  return fs.existsSync(path) && fs.statSync(path).isDirectory();
}

function isDangling(path) {
  try {
    return fs.lstatSync(path).isSymbolicLink() && !fs.existsSync(path);
  } catch {
    return false;
  }
}

function resolveExisting(path) {
  return fs.existsSync(path) ? fs.realpathSync.native(path) : join(resolveExisting(dirname(path)), basename(path));
}

function linksToDirectory(folder) {
  return fs.readdirSync(folder, { withFileTypes: true }).some((entry) => {
    const path = join(folder, entry.name);
    return entry.isDirectory() ? linksToDirectory(path) : isDirectory(path);
  });
}

/** Whether a directory inside `from` would be copied onto something else. */
function hasFileInTheWay(from, to) {
  return fs.readdirSync(from).some((name) => {
    const [source, copy] = [join(from, name), join(to, name)];
    if (!fs.lstatSync(source).isDirectory()) return false;
    return isDirectory(copy) ? hasFileInTheWay(source, copy) : fs.existsSync(copy) || isDangling(copy);
  });
}

async function copy(form, args) {
  const [from, to, options] = args;
  // The cpSync of Node.js 22 and later aborts the process on these.
  if (form === 'sync' && [from, to].some(isDangling)) return 'not tried';
  const isTree = options?.recursive && isDirectory(from) && !`${to}/`.startsWith(`${from}/`);
  // A copy that a symlink leads back into its own source goes on until its paths are too long.
  if (isTree && `${resolveExisting(to)}/`.startsWith(`${fs.realpathSync.native(from)}/`)) return 'not tried';
  if (isTree && options.dereference && linksToDirectory(from)) return 'not tried';
  // This aborts it too.
  if (isTree && form === 'sync' && isDirectory(to) && hasFileInTheWay(from, to)) return 'not tried';
  const canStopHalfway = isTree && (isDirectory(to) || options.dereference);
  const outcome = await settle(form, 'cp', args);
  return canStopHalfway && outcome instanceof Error ? UNORDERED : outcome;
}

async function interpret(root, calls, mark) {
  const results = [];
  const files = [];
  const decode = (given) => {
    if (Array.isArray(given)) return given.map(decode);
    if (given?.path !== undefined) {
      const path = `${root}/${given.path}`;
      return given.as === 'url' ? pathToFileURL(path) : given.as === 'buffer' ? Buffer.from(path) : path;
    }
    if (given?.bytes !== undefined) return Buffer.alloc(given.bytes, `${results.length} abcdefg`);
    if (given?.letters !== undefined) return 'x'.repeat(given.letters);
    if (given?.pieces !== undefined) return Array.from({ length: given.pieces }, (_, at) => Buffer.from(`${at % 97}`));
    if (given?.chunks !== undefined) return iterableOf(given.chunks.map(decode), given.as);
    if (given?.bigint === 7) return 7n;
    if (given?.position !== undefined) return { ...given, position: decode(given.position) };
    if (given?.filter !== undefined) return { ...given, filter: (path) => basename(path) !== given.filter.without };
    if (given?.date !== undefined) return new Date(given.date);
    return given;
  };
  const perform = async ({ form, name, file }, args) => {
    if (name === 'open') {
      const opened = await callIn(form, name, args);
      if (opened instanceof Error) return opened;
      files.push(opened.given?.[1] ?? opened);
      return 'opened';
    }
    if (name === 'writeStream' && file === undefined)
      return writeStream(form, args[1], fs.createWriteStream(args[0], args[2]));
    // Kernels differ in which of two errors they give for a file that is renamed to its own directory and a slash.
    if (name === 'rename' && String(args[1]).endsWith('d/')) return (await settle(form, name, args)) instanceof Error;
    if (name === 'cp') return copy(form, args);
    if (name === 'statfs' || name === 'mkdtemp') {
      const outcome = await settle(form, name, args);
      if (outcome instanceof Error) return outcome.code;
      const value = outcome.given?.[1] ?? outcome;
      if (name === 'statfs') return Object.entries(value).map(([key, field]) => [key, typeof field]);
      fs.rmdirSync(value);
      return value.slice(0, -6);
    }
    if (name === 'readStream') return Buffer.concat(await fs.createReadStream(...args).toArray());
    if (name === 'opendir') {
      const entries = [];
      for await (const entry of await fs.promises.opendir(...args)) entries.push(JSON.stringify(describe(entry)));
      return entries.sort();
    }
    if (name === 'setTimes') {
      await callIn(form, 'utimes', args);
      return describe(fs.statSync(args[0], { bigint: form === 'sync' }), true);
    }
    // Node 20's callback form of a recursive readdir throws its errors, and that of readFile drops a descriptor's.
    if (form === 'callback' && name === 'readdir' && args[1]?.recursive) form = 'sync';
    if (name === 'readFile' && file !== undefined) form = 'sync';
    // Node 26 alone names the path when an asynchronous readFile meets a directory.
    if (name === 'readFile' && form !== 'sync' && file === undefined && isDirectory(args[0]))
      return (await settle(form, name, args)).code;
    if (file === undefined) return callIn(form, name, args);
    if (files.length === 0) return 'nothing is open';
    const open = files[file % files.length];
    if (name.endsWith('Stream') && open.fd < 0) return 'closed';
    // A closed descriptor's number may be in use again.
    if ((name === 'close' && typeof open === 'number') || name === 'writeStream') files.splice(file % files.length, 1);
    if (name === 'writeStream') return writeStream(form, args[0], fs.createWriteStream('', { ...args[1], fd: open }));
    if (name === 'webStream') {
      if (typeof open === 'number' || !(await open.read(Buffer.alloc(1)).catch(() => {}))) return 'unread';
      files.splice(file % files.length, 1);
      const parts = [];
      for await (const part of open.readableWebStream()) parts.push(Buffer.from(part));
      await open.close();
      return Buffer.concat(parts);
    }
    if (typeof open === 'number') return callIn(form, name, [open, ...args]);
    if (form === 'callback' && name.endsWith('File')) return fs.promises[name](open, ...args);
    return open[HANDLE_METHODS[name] ?? name.replace(/^f/, '')](...args);
  };
  let isOrdered = true;
  for (const [index, call] of calls.entries()) {
    mark(`${basename(root)} ${index}`);
    const args = call.args.map(decode);
    const outcome = await (async () => perform(call, args))().catch((error) => ({ thrown: error }));
    results.push(
      JSON.stringify([
        describe(outcome),
        /^readv?$/.test(call.name) && describe(args.slice(0, 1).flat().filter(Buffer.isBuffer)),
      ]),
    );
    isOrdered = outcome !== UNORDERED;
    if (!isOrdered) break;
  }
  mark(`${basename(root)} ${isOrdered ? 'end' : UNORDERED}`);
  for (const open of files) await (typeof open === 'number' ? fs.closeSync(open) : open.close());
  const walk = (path) => {
    const stats = fs.lstatSync(path);
    const content = stats.isDirectory() ? '' : stats.isFile() ? digest(fs.readFileSync(path)) : fs.readlinkSync(path);
    results.push(JSON.stringify([path, describe(stats), content]));
    if (stats.isDirectory()) for (const name of fs.readdirSync(path)) walk(join(path, name));
  };
  if (isOrdered) walk(root);
  return results.map((line) => line.replaceAll(root, 'ROOT'));
}

/** The trees d and t have names in common, and each shares a file with the root by a hard link. */
function makeFiles(root) {
  const at = (name) => join(root, name);
  for (const name of ['d/s', 't/s']) fs.mkdirSync(at(name), { recursive: true, mode: 0o750 });
  fs.writeFileSync(at('a'), 'the first file');
  fs.writeFileSync(at('d/a'), 'x'.repeat(3000), { mode: 0o640 });
  fs.writeFileSync(at('d/s/x'), 'deep');
  fs.linkSync(at('a'), at('t/a'));
  fs.linkSync(at('d/s/x'), at('h'));
  fs.symlinkSync('a', at('d/k'));
  fs.symlinkSync('d/s', at('m'));
}

/** `mark` hears of each call before it is made, as the numbers of its sequence and of the call. */
export async function interpretAll(folder, sequences, mark = () => {}) {
  const results = [];
  for (const [index, calls] of sequences.entries()) {
    const root = join(folder, String(index));
    mark(`${index} start`);
    makeFiles(root);
    results.push(await interpret(root, calls, mark));
  }
  return results;
}

export async function setup({ dir }) {
  const results = await interpretAll(dir, JSON.parse(fs.readFileSync('sequences.json', 'utf8')));
  fs.writeFileSync('results.json', JSON.stringify(results));
}

export function run() {}

export function check() {}
