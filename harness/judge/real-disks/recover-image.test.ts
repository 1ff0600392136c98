import { spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { writeImage } from '../../campaign/outputs.ts';
import { ImageFile } from '../../input/disks/image-file.ts';
import { CLI, powercut, scratch } from '../../testing/cli.ts';
import { FOUND, needing } from '../../testing/needs.ts';
import { recoverImage } from './recover-image.ts';
import { e2fsprogs, fixture, unpacked } from './testing/logs.ts';

const NAMES = readdirSync(fixture('linux-images')).flatMap((name) => /^(.*)\.img\.gz$/.exec(name)?.[1] ?? []);
const treeOf = (name) => JSON.parse(readFileSync(fixture(`linux-images/${name}.tree.json`), 'utf8'));
/** In the small images. */
const JOURNAL_START = 26 * 1024;

async function recovered(path, output?) {
  const crashed = await ImageFile.open(path);
  try {
    const { report, image } = recoverImage(path, crashed, { tree: true, journal: true });
    if (output) writeImage(output, image);
    return report;
  } finally {
    crashed.close();
  }
}

function saved(bytes, name = 'disk.img') {
  const path = join(scratch(), name);
  writeFileSync(path, bytes);
  return path;
}

function formatted(options, size, commands = '') {
  const path = saved('');
  expect(e2fsprogs('mke2fs', ['-q', '-F', ...options, path, size]).status).toBe(0);
  e2fsprogs('debugfs', ['-w', '-f', '-', path], commands);
  return path;
}

test('each of the eight Linux images recovers to the tree that Linux gave, with no damage', async () => {
  expect(NAMES).toHaveLength(8);
  for (const name of NAMES) {
    const { tree, failures, totals } = await recovered(fixture(`linux-images/${name}.img.gz`));
    expect({ name, tree, failures }).toEqual({ name, tree: treeOf(name), failures: [] });
    expect(totals.orphansDeleted).toBe(1);
  }
});

needing('e2fsprogs')('e2fsck accepts each recovered image, and a second recovery has nothing to do', async () => {
  const output = join(scratch(), 'out.img');
  for (const name of NAMES) {
    await recovered(fixture(`linux-images/${name}.img.gz`), output);
    expect(e2fsprogs('e2fsck', ['-fn', output]), name).toMatchObject({
      status: 0,
      stdout: expect.not.stringContaining('?'),
    });
    expect(await recovered(output)).toMatchObject({ journal: [], tree: treeOf(name) });
  }
});

test('a raw image gives the frozen report whatever its name, and is not changed', () => {
  const bytes = unpacked('linux-images/ordered.img.gz');
  const path = saved(bytes, 'not packed.gz');
  const run = powercut(['recover', path, '--tree', '--journal', '--json', '-']);
  expect(run.status).toBe(0);
  expect(run.json()).toMatchObject(JSON.parse(readFileSync(fixture('recovery-1.json'), 'utf8')));
  expect(powercut(['recover', path, '--output', path]).status).toBe(2);
  expect(readFileSync(path).equals(bytes)).toBe(true);
});

test('a journal that cannot be read exits 1, and its image still asks for recovery', () => {
  const bytes = unpacked('linux-images/ordered.img.gz').fill(0, JOURNAL_START, JOURNAL_START + 4);
  const { status, stdout, cwd } = powercut(['recover', saved(bytes), '--output', 'out.img']);
  expect(status).toBe(1);
  expect(stdout).toMatch(/recovery-failed +the journal does not begin/);
  expect(readFileSync(join(cwd, 'out.img')).equals(bytes)).toBe(true);
});

test('an unsupported journal feature exits 2 by name, and writes nothing', () => {
  const bytes = unpacked('linux-images/ordered.img.gz');
  bytes[JOURNAL_START + 0x2b] |= 0x20;
  const { status, stderr, cwd } = powercut(['recover', saved(bytes), '--output', 'out.img']);
  expect({ status, stderr }).toEqual({ status: 2, stderr: expect.stringContaining('fast_commit') });
  expect(existsSync(join(cwd, 'out.img'))).toBe(false);
});

test('a journal with an unknown ro_compat bit is refused, as Linux refuses it', async () => {
  const bytes = unpacked('linux-images/ordered.img.gz');
  bytes[JOURNAL_START + 0x2f] |= 0x04;
  await expect(recovered(saved(bytes))).rejects.toThrow('ro_compat 0x4');
});

test('with needs_recovery clear, the log is wiped and not replayed', async () => {
  const bytes = unpacked('linux-images/ordered.img.gz');
  const { transactions } = (await recovered(saved(bytes))).totals;
  bytes[1024 + 0x60] &= ~0x04;
  const output = join(scratch(), 'out.img');
  const { totals, journal, tree } = await recovered(saved(bytes), output);
  expect(totals).toMatchObject({ transactions: 0, blocksReplayed: 0, transactionsWiped: transactions });
  expect(journal[0].state).toBe('wiped');
  expect(tree).not.toEqual(treeOf('ordered'));
  expect((await recovered(output)).journal).toEqual([]);
});

test.each([
  ['s_errno', (bytes) => bytes.writeInt32BE(-5, JOURNAL_START + 0x20), { state: false, errno: -5 }],
  ['s_state', (bytes) => bytes.writeUInt16LE(3, 1024 + 0x3a), { state: true, errno: 0 }],
])('with an error in %s, the log is replayed, the orphans stay, and the error is told', async (field, mark, errors) => {
  const bytes = unpacked('linux-images/ordered.img.gz');
  mark(bytes);
  const { stdout, cwd } = powercut(['recover', saved(bytes), '--output', 'out.img', '--json', 'report.json']);
  expect(stdout).toContain(field);
  const { recordedErrors, totals } = JSON.parse(readFileSync(join(cwd, 'report.json'), 'utf8'));
  expect(recordedErrors).toEqual(errors);
  expect(totals.transactions).toBeGreaterThan(0);
  expect(totals.orphansDeleted).toBe(0);
  expect(readFileSync(join(cwd, 'out.img')).readUInt32LE(1024 + 0xe8), 's_last_orphan').toBe(0);
  expect((await recovered(join(cwd, 'out.img'))).recordedErrors).toEqual({ state: true, errno: 0 });
});

test('what is not a whole ext3 image is refused, with the reason', async () => {
  const image = unpacked('linux-images/ordered.img.gz');
  const huge = Buffer.from(image.subarray(0, 4096));
  huge.writeUInt32LE(2000 * 64, 1024);
  huge.writeUInt32LE(2000 * 8192, 1028);
  const cases = [
    ['', /is empty/],
    ['hello'.repeat(1000), /not an ext2, ext3 or ext4 image/],
    [gzipSync('hello'), /not an ext2, ext3 or ext4 image/],
    [image.subarray(0, 100_000), /cut short/],
    [gzipSync(image).subarray(0, 3000), /cut-off gzip/],
    [gzipSync(huge), /limit of 8 GiB/],
  ];
  for (const [bytes, reason] of cases) await expect(recovered(saved(bytes))).rejects.toThrow(reason);
});

test("a journal whose inode is lost is found through the superblock's backup", async () => {
  const bytes = unpacked('linux-images/ordered.img.gz');
  const journalInode = 5 * 1024 + 7 * 128;
  bytes.fill(0, journalInode, journalInode + 128);
  expect(await recovered(saved(bytes))).toMatchObject({ verdict: 'pass', tree: treeOf('ordered') });
});

needing('corpus')("e2fsprogs' test images get e2fsck's verdicts", async () => {
  const of = (name) => recovered(join(FOUND.corpus, 'e2fsprogs', `${name}.img.gz`));
  for (const name of ['f_journal', 'f_orphan', 'f_orphan_indirect_inode', 'f_jnl_32bit'])
    expect((await of(name)).failures).toEqual([]);
  expect((await of('f_badorphan')).verdict).toBe('fail');
  expect((await of('j_corrupt_commit_csum')).failures).toEqual([
    { kind: 'recovery-failed', cause: 'journal', message: expect.stringMatching(/^T3 .* fails its checksum/) },
  ]);
  await expect(of('f_ext_journal')).rejects.toThrow('external journal');
});

needing('e2fsprogs')('other geometries, hashed directories, attributes and devices raise no alarm', async () => {
  const source = scratch();
  mkdirSync(join(source, 'many'));
  for (let index = 0; index < 200; index++) writeFileSync(join(source, 'many', `${'name'.repeat(10)}${index}`), '');
  for (const length of [59, 60]) symlinkSync('t'.repeat(length), join(source, `link${length}`));
  const commands = `mknod null c 1 3\nmknod pipe p\nea_set link59 user.a ${'v'.repeat(300)}\n`;
  for (const options of ['-t ext3 -b 2048 -I 128', '-t ext3 -b 4096', '-t ext2 -b 1024 -g 1024 -O ^filetype']) {
    const path = formatted([...options.split(' '), '-d', source], '16M', commands);
    e2fsprogs('e2fsck', ['-fyD', path]);
    const { failures, tree } = await recovered(path);
    expect(failures).toEqual([]);
    expect(tree).toHaveLength(206);
    expect(tree).toContainEqual({ path: '/null', type: 'char', nlink: 1 });
  }
});

needing('e2fsprogs')(
  'bad blocks may lie under spare descriptors and inode tables, and not under a directory',
  async () => {
    const path = formatted(['-t', 'ext3', '-b', '1024'], '20M');
    e2fsprogs('e2fsck', ['-fy', '-l', saved('10\n8195\n8196\n16400\n20000\n'), path]);
    expect(e2fsprogs('e2fsck', ['-fn', path]).status).toBe(0);
    expect((await recovered(path)).failures).toEqual([]);
    const root = e2fsprogs('debugfs', ['-R', 'bmap / 0', path]).stdout.trim();
    e2fsprogs('debugfs', ['-w', '-R', `sif <1> block[2] ${root}`, path]);
    expect((await recovered(path)).failures[0].cause).toBe('block used twice');
  },
);

needing('e2fsprogs')('a journal that debugfs wrote is replayed, with 32-bit and 64-bit tags', async () => {
  const [before, after] = ['a', 'b'].map((letter) => saved(letter.repeat(1024)));
  const expected = (await recovered(formatted(['-t', 'ext3'], '8M', `write ${after} f\n`))).tree;
  for (const isWide of [false, true]) {
    const path = formatted(['-t', 'ext3', '-b', '1024'], '8M', `write ${before} f\n`);
    const blockOf = (file) => Number(e2fsprogs('debugfs', ['-R', `bmap ${file} 0`, path]).stdout);
    const bytes = readFileSync(path);
    if (isWide) bytes[blockOf('<8>') * 1024 + 0x2b] |= 2;
    writeFileSync(path, bytes);
    e2fsprogs('debugfs', ['-w', '-f', '-', path], `jo\njw -b ${blockOf('f')} ${after}\njc\n`);
    expect(await recovered(path)).toMatchObject({ failures: [], tree: expected, totals: { transactions: 1 } });
  }
});

needing('e2fsprogs')('a file of terabytes of holes is listed without a hash', async () => {
  const path = formatted(['-t', 'ext3', '-b', '4096'], '16M', `write /dev/null f\nsif f size ${2 ** 41}\n`);
  expect((await recovered(path)).tree[0]).toEqual({ path: '/f', type: 'file', nlink: 1, size: 2 ** 41, sha256: null });
});

needing('e2fsprogs', 'linux')('a 2 GiB image is recovered in under 300 MB', () => {
  const peak = 'data:text/javascript,process.on("exit",()=>console.error(process.resourceUsage().maxRSS))';
  const args = ['--import', peak, CLI, 'recover', formatted(['-t', 'ext3'], '2G'), '--tree'];
  const { status, stderr } = spawnSync(process.execPath, args, { encoding: 'utf8' });
  expect(status).toBe(0);
  expect(Number.parseInt(stderr, 10) * 1024).toBeLessThan(300e6);
});
