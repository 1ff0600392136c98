import { expect, test } from 'vitest';
import * as api from '../../index.ts';
import { scratch } from '../../testing/cli.ts';

const { assertPasses, run } = api;

const workload = {
  name: 'synced file',
  processes: [
    [
      { op: 'open', path: '/f', fd: 0, flags: ['O_WRONLY', 'O_CREAT'] },
      { op: 'write', fd: 0, text: 'hello' },
      { op: 'fsync', fd: 0 },
    ],
  ],
};

test('run returns the report whatever its verdict', async () => {
  expect(await run({ seeds: 20, out: scratch() })).toMatchObject({ verdict: 'pass', totals: { seeds: 20 } });
  const { verdict, failures } = await run({ workload, disk: 'lying', out: scratch() });
  expect(verdict).toBe('fail');
  expect(failures[0].workload).toBe('synced file');
});

test('assertPasses throws the explanation for a failure, and for a run that is only incomplete', async () => {
  expect((await assertPasses({ workload, seeds: 5, out: scratch() })).totals.exhaustiveSeeds).toBe(5);
  const error = await assertPasses({ workload, break: 'fsync-commit', out: scratch() }).catch((thrown) => thrown);
  expect(error.message).toMatch(/lost-sync[\s\S]*powercut replay/);
  expect(error.cause.verdict).toBe('fail');
  await expect(assertPasses({ workload, maxStates: 1, out: scratch() })).rejects.toThrow('INCOMPLETE');
});

test('bad options are refused by name', async () => {
  await expect(run({ sedes: 5 })).rejects.toThrow('Did you mean "seeds"?');
  await expect(run({ json: 'report.json' })).rejects.toThrow('only for the command line');
  await expect(run({ workload: { processes: [[{ op: 'mkdri', path: '/d' }]] } })).rejects.toThrow(
    'Did you mean "mkdir"?',
  );
});
