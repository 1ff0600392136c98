import { beforeAll, expect, test } from 'vitest';
import { powercut } from '../../../testing/cli.ts';
import { plant } from '../../../testing/plant.ts';
import { scenario } from '../../../testing/scenarios.ts';
import { schemaErrors } from '../../../testing/schemas.ts';

/** A third model: a sync of anything stores everything, and a rename over a file has no rule. */
const EAGER = `
import { statesOfParts } from './posix/cursor.ts';
import { PosixHistory } from './posix/model.ts';
class Eager extends PosixHistory {
  sync() {
    this.walk.notes.add('Each sync was taken to store everything.');
    return super.sync({ kind: 'sync' });
  }
  replace() {
    this.walk.refuse('it cannot replace a file');
  }
}
export const EAGER = {
  fs: 'eager',
  summary: 'a model that syncs too much',
  traits: { copiesOnWrite: false, syncsAreNarrow: false },
  statesOf: (program, effects, mode, contents) => statesOfParts(new Eager(program).follow(effects), mode, contents),
};`;

let cli;
beforeAll(async () => {
  cli = await plant('harness/explore/rule-sets.ts', 'export { POSIX }', `${EAGER}\nexport { POSIX }`);
});

const tryEager = (parts, ...flags) => powercut(['app', scenario(parts), '--fs', 'eager', ...flags], { cli });
const check = "if (marks.length > 0) assert.equal(fs.readFileSync(f, 'utf8'), 'new');";

test('a new rule set is offered in the help, passes by its own rules, and prints its note', () => {
  expect(powercut(['app', '--help'], { cli }).stdout.replace(/\s+/g, ' ')).toContain(
    'or eager, a model that syncs too much',
  );
  const { status, stdout } = tryEager({ run: "fs.writeFileSync(f, 'new', { flush: true }); mark('saved');", check });
  expect(stdout).toMatch(/eager +its defaults +pass.*Each sync was taken to store everything/s);
  expect(status).toBe(0);
});

test('a failure in a new rule set is worded, and has a remedy and a valid report (long)', () => {
  const report = tryEager({ run: "fs.writeFileSync(f, 'new'); mark('saved');", check }, '--json', '-').json();
  expect(schemaErrors('app-report', report)).toBeUndefined();
  expect(report.failures[0]).toMatchObject({
    fs: 'eager',
    crash: expect.stringContaining('had not stored what call'),
    remedy: { summary: expect.stringContaining('every crash state in the eager model') },
  });
});

test.each([
  ['run', 'call 7 (rename g f)'],
  ['setup', "the setup's rename g f"],
])('a call of %s that a model cannot represent makes its mode incomplete, and is named', (phase, call) => {
  const replace = "fs.writeFileSync(f, 'old'); fs.writeFileSync(dir + '/g', 'new'); fs.renameSync(dir + '/g', f);";
  const { status, json } = tryEager(
    { run: "fs.writeFileSync(f, 'new');", [phase]: replace },
    '--faults',
    'eio',
    '--json',
    '-',
  );
  expect(json().modes).toMatchObject([
    { verdict: 'incomplete', reason: `the model cannot represent ${call}: it cannot replace a file` },
  ]);
  expect(status).toBe(3);
});
