// Each bug is planted in a private build, and only `powercut run` may notice it.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { text as textOf } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { scratch } from '../testing/cli.ts';
import { plant } from '../testing/plant.ts';

async function runWith({ file, from, to, fs = 'ext3', options = 'data=ordered', seeds = 300 }) {
  const cli = await plant(`${file}.ts`, from, to);
  const words = ['run', '--seeds', String(seeds), '--jobs', '1', '--fs', fs, '-o', options, '--json', '-'];
  const child = spawn(process.execPath, [cli, ...words], { cwd: scratch() });
  // The verdict is settled by then, and shrinking would take most of the time.
  child.stderr.on('data', (line) => line.includes('powercut: shrinking ') && child.kill('SIGINT'));
  const [stdout, [status]] = await Promise.all([textOf(child.stdout), once(child, 'close')]);
  return { status, ...JSON.parse(stdout) };
}

test.each([
  {
    bug: 'recovery does not compare the CRC',
    file: 'engine/journal/scan',
    from: 'transactionCrc(versions) === crc',
    to: 'true',
    options: 'data=journal,journal_async_commit',
    seeds: 100,
    finding: {},
  },
  {
    bug: 'the replay leaves an escaped block without its magic',
    file: 'engine/journal/replay',
    from: 'homeContent(binding, this.crashed.read(binding.source))',
    to: 'this.crashed.read(binding.source)',
    options: 'data=journal',
    finding: { kind: 'stale-data' },
  },
  {
    bug: 'the next mount uses the number of an unseen transaction again',
    file: 'engine/journal/replay',
    from: 'unfinished + 1',
    to: 'unfinished',
    options: 'data=journal,journal_async_commit',
    finding: {},
  },
  {
    bug: 'an orphan truncate to the end of a block keeps the next one',
    file: 'engine/fs/recovery/orphan-cleanup',
    from: 'Math.ceil(size / geometry.blockSize)',
    to: 'Math.floor(size / geometry.blockSize) + 1',
    seeds: 1000,
    finding: { kind: 'leak', cause: 'block past the end of a file' },
  },
  {
    bug: 'an unmount leaves needs_recovery set',
    file: 'engine/fs/mount-state',
    from: 'INCOMPAT.needsRecovery, false',
    to: 'INCOMPAT.needsRecovery, true',
    finding: { kind: 'corrupt', cause: 'needs_recovery' },
  },
  {
    bug: 'a mount does not set needs_recovery',
    file: 'engine/fs/mount-state',
    from: 'INCOMPAT.needsRecovery, true',
    to: 'INCOMPAT.needsRecovery, false',
    finding: {},
  },
  {
    bug: 'the commit timer never fires',
    file: 'engine/journal/handles',
    from: 'after(options.commitMicros,',
    to: 'after(1e15,',
    finding: { kind: 'lost-sync', cause: 'commit overdue' },
  },
  {
    bug: 'a rename does not stamp the file',
    file: 'engine/fs/remove',
    from: 'moved.ctime = volume.journal.nowSeconds;',
    to: '',
    finding: { kind: 'not-linearizable', message: expect.stringContaining('ctime') },
  },
  {
    bug: 'an update does not plan again once it has its handle',
    file: 'engine/fs/update',
    from: 'const plan = makePlan();',
    to: 'const plan = guess;',
    seeds: 1000,
    finding: {},
  },
  {
    bug: 'a truncate does not check that its path still leads to the file',
    file: 'engine/fs/truncate',
    from: '!stillWanted()',
    to: 'false',
    seeds: 1000,
    finding: {},
  },
  {
    bug: 'unlink locks no directory',
    file: 'engine/fs/remove',
    from: '[place.directory, inode]',
    to: '[inode]',
    seeds: 1000,
    finding: {},
  },
  {
    bug: 'a changed leaf of an extent tree keeps its old checksum',
    file: 'engine/fs/extent-tree',
    from: 'volume.checksums.sealExtentBlock(node, inode);\n    const { first }',
    to: 'const { first }',
    fs: 'ext4',
    finding: { kind: 'corrupt', message: expect.stringContaining('checksum') },
  },
  {
    bug: 'fallocate marks its blocks as written',
    file: 'engine/fs/extent-map',
    from: 'index, block, length: 1, isUnwritten: true',
    to: 'index, block, length: 1, isUnwritten: false',
    fs: 'ext4',
    options: 'nodelalloc',
    finding: {},
  },
  {
    bug: 'an orphan truncate turns an unwritten extent into a written one',
    file: 'engine/fs/recovery/trim',
    from: 'getLe16(node, at + EXTENT.length) - cut',
    to: 'length - cut',
    fs: 'ext4',
    finding: { kind: 'lost-sync', message: expect.stringMatching(/, not \(.*zeros/) },
  },
])('run finds it when $bug (long)', async ({ finding, ...bug }) => {
  expect(await runWith(bug)).toMatchObject({ status: 1, failures: [finding] });
});

test('a shortcut that differs from the plain recovery, with no violation in either, is a fault (long)', async () => {
  const { status, faults } = await runWith({
    file: 'harness/judge/inspector',
    from: 'this.memo.get(replay)',
    to: '(replay.scan.committed.pop(), this.memo.get(replay))',
  });
  expect(status).toBe(4);
  expect(faults[0].message).toContain('the explorer and the plain recovery disagree');
});
