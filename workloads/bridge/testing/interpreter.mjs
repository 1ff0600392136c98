// Makes generated calls under a folder, in all the forms of node:fs, and writes down what each gave.
// As a scenario, it does that on the simulated disk.
import fs from 'node:fs';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { pathToFileURL } from 'node:url';

const HANDLE_METHODS = { fsync: 'sync', fdatasync: 'datasync' };

function describe(value, showsTimes) {
  if (value === undefined || value === null) return String(value);
  if (typeof value !== 'object') return typeof value === 'bigint' ? `${value}n` : value;
  if (ArrayBuffer.isView(value)) return `${value.constructor.name} ${Buffer.from(value).toString('latin1')}`;
  if (Array.isArray(value)) return value.map((item) => describe(item));
  if (value instanceof Error) {
    const { name, message, code, errno, syscall, path, dest } = value;
    // Node's own forms of cp disagree on this error's number.
    return { name, message, code, errno: code === 'ERR_FS_EISDIR' ? 0 : errno, syscall, path, dest };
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

async function interpret(root, calls) {
  const results = [];
  const files = [];
  const decode = (given) => {
    if (given?.path !== undefined) {
      const path = `${root}/${given.path}`;
      return given.as === 'url' ? pathToFileURL(path) : given.as === 'buffer' ? Buffer.from(path) : path;
    }
    if (given?.bytes !== undefined) return Buffer.alloc(given.bytes, `${results.length} abcdefg`);
    if (given?.date !== undefined) return new Date(given.date);
    return Array.isArray(given) ? given.map(decode) : given;
  };
  const perform = async ({ form, name, file }, args) => {
    if (name === 'open') {
      const opened = await callIn(form, name, args);
      if (opened instanceof Error) return opened;
      files.push(opened.given?.[1] ?? opened);
      return 'opened';
    }
    if (name === 'writeStream') return pipeline([args[1], args[1]], fs.createWriteStream(args[0], args[2]));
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
    if (file === undefined) return callIn(form, name, args);
    if (files.length === 0) return 'nothing is open';
    const open = files[file % files.length];
    // A closed descriptor's number may be in use again.
    if (name === 'close' && typeof open === 'number') files.splice(file % files.length, 1);
    if (typeof open === 'number') return callIn(form, name, [open, ...args]);
    return open[HANDLE_METHODS[name] ?? name.replace(/^f/, '')](...args);
  };
  for (const call of calls) {
    const args = call.args.map(decode);
    const outcome = await (async () => perform(call, args))().catch((error) => ({ thrown: error }));
    results.push(
      JSON.stringify([
        describe(outcome),
        call.name.startsWith('read') && describe(args.slice(0, 1).flat().filter(Buffer.isBuffer)),
      ]),
    );
  }
  for (const open of files) await (typeof open === 'number' ? fs.closeSync(open) : open.close());
  const walk = (path) => {
    const stats = fs.lstatSync(path);
    const content = stats.isDirectory() ? '' : stats.isFile() ? fs.readFileSync(path, 'latin1') : fs.readlinkSync(path);
    results.push(JSON.stringify([path, describe(stats), content]));
    if (stats.isDirectory()) for (const name of fs.readdirSync(path)) walk(join(path, name));
  };
  walk(root);
  return results.map((line) => line.replaceAll(root, 'ROOT'));
}

export async function interpretAll(folder, sequences) {
  const results = [];
  for (const [index, calls] of sequences.entries()) {
    const root = join(folder, String(index));
    fs.mkdirSync(join(root, 'd'), { recursive: true });
    fs.writeFileSync(join(root, 'a'), 'the first file');
    fs.writeFileSync(join(root, 'd/a'), 'x'.repeat(3000));
    results.push(await interpret(root, calls));
  }
  return results;
}

export async function setup({ dir }) {
  const results = await interpretAll(dir, JSON.parse(fs.readFileSync('sequences.json', 'utf8')));
  fs.writeFileSync('results.json', JSON.stringify(results));
}

export function run() {}

export function check() {}
