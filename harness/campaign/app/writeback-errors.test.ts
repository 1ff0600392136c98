import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { powercut } from '../../testing/cli.ts';
import { tryScenario } from '../../testing/scenarios.ts';
import { schemaErrors } from '../../testing/schemas.ts';

const SAVE = {
  setup: "fs.writeFileSync(f, 'old');",
  check: "if (marks.length > 0) assert.equal(fs.readFileSync(f, 'utf8'), 'new');",
};
const WRITE = "const [a, b] = [fs.openSync(f, 'r+'), fs.openSync(f, 'r+')]; fs.writeSync(a, 'new', 0);";
const afterFailure = (code) => ({
  ...SAVE,
  run: `${WRITE} try { fs.fsyncSync(a); } catch (error) { ${code} } mark('saved');`,
});

const SCENARIOS = [
  ['asks through a second descriptor that was open', 'fs.fsyncSync(b);', 'pass'],
  ['asks through one that it opens afterwards', 'fs.closeSync(b); fs.fsyncSync(fs.openSync(f));', 'fail'],
];

test.each(SCENARIOS)('after a failed fsync, a scenario that %s', async (_, code, verdict) => {
  expect((await tryScenario(afterFailure(code), { faults: 'fsync' })).verdict).toBe(verdict);
});

test('a retry after ENOSPC is found, and the text and the repro file name that error', async () => {
  const parts = afterFailure("if (error.code !== 'ENOSPC') throw error; fs.fsyncSync(a);");
  const { failures } = await tryScenario(parts, { faults: 'fsync' });
  expect(failures).toMatchObject([{ fault: { kind: 'fsync', text: expect.stringContaining('failed with ENOSPC') } }]);
  const repro = JSON.parse(readFileSync(failures[0].repro, 'utf8'));
  expect([repro.fault.errno, schemaErrors('app-repro', repro)]).toEqual(['ENOSPC', undefined]);
  expect(powercut(['replay', failures[0].repro]).stdout).toContain('fsync f failed: ENOSPC');
});
