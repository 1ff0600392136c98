import { spawnSync } from 'node:child_process';
import { copyFileSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { RULE_NAMES, rulesOf } from '../../../engine/journal/rules.ts';
import { generateWorkload } from '../../../workloads/generate.ts';
import { findProblem, GENERATED_LIMITS } from '../../../workloads/limits.ts';
import { optionsFor } from '../../../workloads/scenarios.ts';
import { countCalls, drawTiming, makeExplicit } from '../../../workloads/workload.ts';
import { settingsOf } from '../../input/settings.ts';
import { VERSION } from '../../package.ts';
import { CLI, powercut, scratch } from '../../testing/cli.ts';
import { FOUND, needing } from '../../testing/needs.ts';
import { Pool } from '../pool.ts';
import { RUN_BATCH, SHRINK_FAILURE } from '../run/jobs.ts';

const FROZEN = fileURLToPath(new URL('fixtures/repro-v1.json', import.meta.url));
const readJson = (path) => JSON.parse(readFileSync(path, 'utf8'));

test('failures shrink to a median of at most 6 calls, and each repro gives its finding in a new process (long)', async () => {
  const failures = [];
  const out = scratch();
  // One warm worker does for all rules.
  const pool = new Pool({ jobs: 1 });
  for (const rule of RULE_NAMES) {
    const fs = rulesOf('ext3').includes(rule) ? 'ext3' : 'ext4';
    const { simulation } = settingsOf({ fs, break: rule, options: optionsFor(rule, fs) });
    const [found] = (await pool.call(RUN_BATCH, { simulation, range: { first: 1, last: 1000 }, out })).repros;
    const { repro } = await pool.call(SHRINK_FAILURE, { simulation, seed: found.seed });
    const [shrunk, unshrunk] = [join(out, `${rule}.json`), join(out, `${rule}.unshrunk.json`)];
    writeFileSync(shrunk, JSON.stringify(repro));
    writeFileSync(unshrunk, JSON.stringify(found));
    failures.push({ ...repro.finding, repro: shrunk, unshrunk: { ...found.finding, repro: unshrunk } });
  }
  await pool.close();
  const sizes = failures.map(({ repro }) => countCalls(readJson(repro).workload)).sort((left, right) => left - right);
  expect(sizes[sizes.length >>> 1]).toBeLessThanOrEqual(6);

  const replayed = powercut(['replay', out, '--json', '-']);
  expect(replayed.status).toBe(1);
  const findings = new Map(replayed.json().failures.map(({ repro, kind, message }) => [repro, { kind, message }]));
  for (const { repro, kind, message, unshrunk } of failures) {
    expect(findings.get(repro)).toEqual({ kind, message });
    expect(findings.get(unshrunk.repro)).toEqual({ kind, message: unshrunk.message });
  }
  // Each stored state failed by itself, with no search.
  expect(replayed.json().totals.statesChecked).toBeLessThanOrEqual(2 * failures.length);
  expect(powercut(['replay', out, '--intact']).status).toBe(0);
});

test("a repro file's workload takes nothing more from its seed", () => {
  for (let seed = 1; seed <= 50; seed++) {
    const stored = { ...readJson(FROZEN).workload, timing: drawTiming(1000 + seed) };
    expect(makeExplicit(stored, seed)).toEqual(stored);
  }
});

test('the longest workloads that seeds generate are within the limits of a repro file', () => {
  const workloads = Array.from({ length: 25 }, (_, seed) =>
    generateWorkload(seed, { ops: 5000, procs: 64 }, { fs: 'ext4', blockSize: 4096 }),
  );
  expect(workloads.some((workload) => findProblem(workload) !== undefined)).toBe(true);
  expect(workloads.flatMap((workload) => findProblem(workload, GENERATED_LIMITS) ?? [])).toEqual([]);
});

test('a comment cannot make a repro file pass for one of app', () => {
  const cwd = scratch();
  writeFileSync(join(cwd, 'r.json'), `// "scenario": a rename\n${readFileSync(FROZEN, 'utf8')}`);
  expect(powercut(['replay', 'r.json'], { cwd }).status).toBe(1);
});

test('the printed command works in a shell in another folder, whatever the path holds (long)', () => {
  const out = `it's $HOME "here" & there`;
  const first = powercut(['run', '--break', 'orphan-list', '--out', out]);
  const command = /^ {2}(?:npx )?(powercut replay .*)$/m.exec(first.stdout)[1];
  const script = `powercut() { "$NODE" "$CLI" "$@"; }; ${command}`;
  const again = spawnSync('sh', ['-c', script], {
    cwd: scratch(),
    env: { NODE: process.execPath, CLI },
    encoding: 'utf8',
  });
  expect(again.status).toBe(1);
  expect(first.stdout).toContain(again.stdout.trim());
});

test('a seed replays to the same failure as the run that found it (long)', () => {
  const flags = ['--break', 'fsync-commit', '--json', '-'];
  const [failure] = powercut(['run', ...flags]).json().failures;
  expect(powercut(['replay', String(failure.seed), ...flags]).json().failures).toEqual([failure]);
});

test('a failure reads in order: what broke, the program, the crash, the recovery, the command', () => {
  const { status, stdout } = powercut(['replay', FROZEN]);
  expect(status).toBe(1);
  expect(stdout).toMatch(
    /^FAIL seed \d+ {2}stale-data {2}\(data=ordered, rule "revoke" broken\)\n.*old entries.*\n\n {2}Shrunk from \d+ calls to \d+:\n[\s\S]*Power failed[\s\S]*Recovery replayed[\s\S]*then\sdirectory[\s\S]*powercut replay /,
  );
});

test('a repro whose crash state no longer fits is explored whole, not passed', () => {
  const path = join(scratch(), 'moved.json');
  for (const crash of [
    { point: 1, lost: [] },
    { point: 1e9, lost: [] },
    { point: 20, lost: [{ write: 1e6 }] },
  ]) {
    writeFileSync(path, JSON.stringify({ ...readJson(FROZEN), crashes: [crash] }));
    const { status, stdout } = powercut(['replay', path]);
    expect(status).toBe(1);
    expect(stdout).toContain('exploring the whole workload');
  }
});

test('a race from version 0.1.0 is found again, although its schedule now misses it (long)', () => {
  const path = fileURLToPath(new URL('fixtures/race-0.1.0.json', import.meta.url));
  expect(powercut(['replay', path, '--json', '-']).json().failures).toMatchObject([
    { kind: readJson(path).finding.kind },
  ]);
  expect(powercut(['replay', path, '--intact']).status).toBe(0);
  const current = join(scratch(), 'current.json');
  writeFileSync(current, JSON.stringify({ ...readJson(path), version: VERSION }));
  expect(powercut(['replay', current]).status).toBe(0);
});

test('the frozen repro of an ext4 failure gives its finding', () => {
  const path = fileURLToPath(new URL('fixtures/ext4-0.2.0.json', import.meta.url));
  const { config, failures } = powercut(['replay', path, '--json', '-']).json();
  expect(config).toMatchObject({ fs: 'ext4', blockSize: 4096 });
  expect(failures).toMatchObject([{ kind: readJson(path).finding.kind }]);
  expect(powercut(['replay', path, '--intact']).status).toBe(0);
});

test('an output may not replace the repro file', () => {
  const path = join(scratch(), 'repro.json');
  copyFileSync(FROZEN, path);
  expect(powercut(['replay', path, '--json', path]).status).toBe(2);
  expect(readJson(path)).toEqual(readJson(FROZEN));
});

needing('e2fsprogs')('--image writes a crashed disk whose damage e2fsck confirms', () => {
  const { cwd, json } = powercut(['run', '--break', 'write-ahead', '--json', '-']);
  powercut(['replay', json().failures[0].repro, '--image', 'crashed.img'], { cwd });
  spawnSync(FOUND.e2fsprogs, ['-y', '-E', 'journal_only', 'crashed.img'], { cwd });
  expect(spawnSync(FOUND.e2fsprogs, ['-fn', 'crashed.img'], { cwd }).status).toBe(4);
});
