// Where stores stand among calls that other threads have under way. The log is written by hand, so that no race is needed,
// and a write to the real file stands for a store.

import { closeSync, constants, openSync, realpathSync, writeFileSync, writeSync } from 'node:fs';
import { expect, onTestFinished } from 'vitest';
import { atOnce } from '../../pacing.ts';
import { scratch } from '../../testing/cli.ts';
import { needing } from '../../testing/needs.ts';
import { snapshot } from './folder.ts';
import { MappedFiles } from './mapped-files.ts';
import { ProgramBuilder } from './program-builder.ts';
import { StraceLog } from './strace-log.ts';
import { Translator } from './translator.ts';

const hex = (text) => Buffer.from(text).toString('hex').replace(/../g, '\\x$&');
const CHILD = 2 ** 30;

/** Gives the steps of a process that has opened "log" with O_DSYNC and mapped "data", and then does as `act` says. */
async function stepsOf(act) {
  const dir = realpathSync(scratch());
  const builder = new ProgramBuilder(dir, 1);
  for (const name of ['data', 'log']) writeFileSync(`${dir}/${name}`, 'old');
  for (const call of (await snapshot(dir)).calls) builder.tryRecord(call);
  builder.endPhase();
  const log = new StraceLog();
  const mapped = new MappedFiles(dir, (path) => path, log, 'no tag');
  const start = (pid) => `${pid} [${'0'.repeat(16)}] `;
  const call = (text, result, meanwhile = () => '') => {
    log.take(start(process.pid) + text);
    mapped.hold();
    const others = meanwhile();
    const resumed = others && ` <unfinished ...>\n${start(CHILD)}${others}\n${start(process.pid)}<... call resumed>`;
    log.take(`${resumed || ''}) = ${result}\n`);
    mapped.hold();
  };
  const open = (name, flags) => {
    const fd = openSync(
      `${dir}/${name}`,
      flags.split('|').reduce((all, flag) => all | constants[flag], 0),
    );
    onTestFinished(() => closeSync(fd));
    const shown = `${fd}<${hex(`${dir}/${name}`)}>`;
    call(`open("${hex(name)}", ${flags}`, shown);
    return { shown, put: (text) => void writeSync(fd, text, 0) };
  };
  const [data, journal] = [open('data', 'O_RDWR|O_DSYNC'), open('log', 'O_WRONLY|O_DSYNC')];
  call(`mmap(NULL, 4096, PROT_READ|PROT_WRITE, MAP_SHARED, ${data.shown}, 0`, '0x10000');
  call('fork(', CHILD);
  act({ call, data, journal, mapped });
  mapped.close();
  const around = { cwd: dir, output: { path: '' }, unbind: (path) => path, mapped };
  atOnce(new Translator(builder, around).translate(log.calls));
  expect(builder.doubt).toBeUndefined();
  const steps = builder.endPhase()((step) => step.op !== 'open');
  return steps.map(({ op, overlaps }) => (overlaps ? `${op} during ${overlaps}` : op));
}

const write = ({ shown }) => `pwrite64(${shown}, "${hex('new')}", 3, 0`;

for (const [name, act, steps] of [
  [
    'a store during a sync overlaps it',
    ({ call, data, journal }) => call(`fsync(${journal.shown}`, 0, () => data.put('new')),
    ['fsync during 1', 'store'],
  ],
  [
    'a store after a sync does not',
    ({ call, data, journal }) => {
      call(`fsync(${journal.shown}`, 0);
      data.put('new');
    },
    ['fsync', 'store'],
  ],
  [
    'a store during a sync is not covered by it, even if another thread is held meanwhile',
    ({ call, data, mapped }) =>
      call(`fsync(${data.shown}`, 0, () => {
        data.put('new');
        mapped.hold();
      }),
    ['fsync during 1', 'store'],
  ],
  [
    'a store during a synchronous write comes first',
    ({ call, data, journal }) => call(write(journal), 3, () => data.put('new')),
    ['store', 'pwrite'],
  ],
  [
    'a synchronous write to a mapped file is no store',
    ({ call, data }) => call(write(data), 3, () => data.put('new')),
    ['pwrite'],
  ],
  [
    'a store after a write stays there, though a child with the same mapping is killed during the write',
    ({ call, data, journal }) => {
      call(write(journal), 3, () => '+++ killed by SIGKILL +++');
      data.put('new');
    },
    ['pwrite', 'store'],
  ],
])
  needing('strace')(name, async () => expect(await stepsOf(act)).toEqual(steps));
