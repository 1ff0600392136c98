/** The figures of `exec` on real databases. C is the time of one bare run of a scenario's check on its finished folder. */
import { spawnSync } from 'node:child_process';
import { existsSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { InputError, invariant } from '../../../engine/sim/errors.ts';
import type { AppReport } from '../../../reports/app-report.generated.ts';
import { builtFile } from '../../package.ts';
import type { Figure, FigureName } from './figures.ts';
import { measure } from './measure.ts';
import { peakMegabytes, powercut } from './processes.ts';

const POSTGRESQL = '/usr/lib/postgresql';
const PACKAGES = { sqlite3: 'sqlite3', initdb: 'postgresql', etcd: 'etcd-server', etcdctl: 'etcd-client' };
const BARE_RUNS = 15;

/** Debian keeps PostgreSQL's own programs off the PATH. */
function environment(): NodeJS.ProcessEnv {
  const versions = existsSync(POSTGRESQL) ? readdirSync(POSTGRESQL) : [];
  const folders = [...(process.env.PATH ?? '').split(':'), ...versions.map((each) => join(POSTGRESQL, each, 'bin'))];
  const missing = Object.entries(PACKAGES).filter(([name]) => !folders.some((each) => existsSync(join(each, name))));
  if (missing.length > 0)
    throw new InputError(`The benchmark needs: sudo apt-get install ${missing.map(([, name]) => name).join(' ')}`);
  return { PATH: folders.join(':'), TMPDIR: process.env.TMPDIR };
}

/** Its own PostgreSQL has a check that starts the server itself, which can be timed bare. */
function scriptOf(name: string): string {
  return builtFile(`../${name === 'postgres.sh' ? 'harness/tools/bench' : 'workloads/examples/databases'}/${name}`);
}

function execOf(name: string, flags: readonly string[]): string[] {
  const commands = ['--setup', 'sh "$SCRIPT" setup', '--check', 'sh "$SCRIPT" check'];
  return ['exec', ...flags, ...commands, '--', 'sh', scriptOf(name), 'run'];
}

/** On the file system where powercut runs its checks. */
function bareCheckMillis(name: string, env: NodeJS.ProcessEnv): number {
  const cwd = mkdtempSync(join(tmpdir(), 'bare-check-'));
  const marks = `${cwd}.marks`;
  const perform = (part: string): string => {
    const options = { cwd, env: { ...env, POWERCUT_MARKS: marks }, encoding: 'utf8' } as const;
    const { status, stdout, stderr } = spawnSync('/bin/sh', ['-c', `sh "$SCRIPT" ${part}`], options);
    invariant(status === 0, `the ${part} of ${name} exited with ${status}: ${stderr}`);
    return stdout;
  };
  try {
    perform('setup');
    writeFileSync(marks, perform('run'));
    return measure(`the check of ${name}`, () => perform('check'), BARE_RUNS, 1);
  } finally {
    for (const path of [cwd, marks]) rmSync(path, { recursive: true, force: true });
  }
}

export function databaseFigures(cwd: string): Figure[] {
  const shared = environment();
  const envOf = (name: string): NodeJS.ProcessEnv => ({ ...shared, SCRIPT: scriptOf(name) });
  const time = (name: FigureName, script: string, ...flags: string[]): Figure => {
    const before = bareCheckMillis(script, envOf(script));
    const millis = measure(script, () => powercut(execOf(script, flags), cwd, [], envOf(script)), 1, 0);
    const check = (before + bareCheckMillis(script, envOf(script))) / 2;
    return { name, value: millis / check, millis };
  };
  const memoryOf = (script: string): number => peakMegabytes(execOf(script, []), cwd, envOf(script));
  const runsBeforeFinding = (script: string): number => {
    const args = [builtFile('harness/cli/main.js'), ...execOf(script, ['--fail-fast', '--json', '-'])];
    const options = { cwd, env: { ...envOf(script), UNSAFE: '2' }, encoding: 'utf8' } as const;
    const { status, stdout, stderr } = spawnSync(process.execPath, args, options);
    invariant(status === 1, `${script} with fsync=off exited with ${status}: ${stderr}`);
    return (JSON.parse(stdout) as AppReport).totals.checkRuns;
  };
  return [
    time('exec: sqlite-wal-200.sh', 'sqlite-wal-200.sh'),
    time('exec: sqlite-100-pages.sh', 'sqlite-100-pages.sh'),
    time('exec: postgres.sh --quick', 'postgres.sh', '--quick'),
    { name: 'exec: first finding, postgres.sh with fsync=off', value: runsBeforeFinding('postgres.sh') },
    { name: 'exec: peak memory, etcd.sh', value: memoryOf('etcd.sh') },
    { name: 'exec: peak memory, large-setup.sh', value: memoryOf('large-setup.sh') },
  ];
}
