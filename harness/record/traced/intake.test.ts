import { execFileSync } from 'node:child_process';
import { realpathSync } from 'node:fs';
import { expect, onTestFinished } from 'vitest';
import { scratch } from '../../testing/cli.ts';
import { needing } from '../../testing/needs.ts';
import { dataIn } from './file-calls.ts';
import { Intake, MOST_OUTSIDE_MEBIBYTES } from './intake.ts';
import { ScratchFile } from './scratch.ts';
import { SYSTEM_CALLS } from './system-calls.ts';

const MEBIBYTE = 2 ** 20;

function intakeOf() {
  const dir = realpathSync(scratch());
  const overflow = new ScratchFile(`${realpathSync(scratch())}/overflow`);
  onTestFinished(() => overflow.close());
  const intake = new Intake({ dir, channel: '/marks', unbind: (path) => path, overflow });
  const write = (path, data) =>
    intake.take({
      name: 'write',
      row: SYSTEM_CALLS.get('write'),
      args: [{ path }, { text: '', strings: [data] }],
      value: data.length,
    });
  return { dir, intake, write };
}

needing('linux')('only writes to files on the disk under test count, and those to no file are dropped', () => {
  const { dir, intake, write } = intakeOf();
  execFileSync('mkfifo', [`${dir}/pipe`]);
  const kept = (path) => dataIn(write(path, Buffer.from('abc')))?.toString();
  expect(['pipe:[1]', 'socket:[2]', '/dev/null'].map(kept)).toEqual([undefined, undefined, undefined]);
  expect(['/marks', '/elsewhere', `${dir}/pipe`, `${dir}/file`].map(kept)).toEqual(['abc', 'abc', 'abc', 'abc']);
  expect(intake.writtenBytes).toBe(3);
});

needing('linux')('data outside the disk under test is kept only up to a bound', () => {
  const { dir, write } = intakeOf();
  const zeros = Buffer.alloc(MEBIBYTE);
  const calls = Array.from({ length: MOST_OUTSIDE_MEBIBYTES + 1 }, () => write('/elsewhere', zeros));
  expect(calls.findIndex((call) => dataIn(call) === undefined)).toBe(MOST_OUTSIDE_MEBIBYTES);
  expect(dataIn(write(`${dir}/file`, zeros))).toHaveLength(MEBIBYTE);
});

needing('linux')('data that memory has no room for comes back as it was written', () => {
  const { dir, write } = intakeOf();
  const calls = Array.from({ length: 67 }, (_, at) => write(`${dir}/file`, Buffer.alloc(MEBIBYTE, at)));
  expect(calls.every((call, at) => dataIn(call).equals(Buffer.alloc(MEBIBYTE, at)))).toBe(true);
});
