import { readFileSync, realpathSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect } from 'vitest';
import { powercut, scratch } from '../../harness/testing/cli.ts';
import { needing } from '../../harness/testing/needs.ts';
import { interpretAll } from './testing/interpreter.mjs';
import { sampleSequences } from './testing/sequences.ts';

const INTERPRETER = fileURLToPath(new URL('testing/interpreter.mjs', import.meta.url));

needing('linux')('generated calls give the same results, errors and files as on the real disk', async () => {
  const samples = sampleSequences(60);
  const cwd = scratch();
  writeFileSync(join(cwd, 'sequences.json'), JSON.stringify(samples));
  const { status, stderr } = powercut(
    ['app', INTERPRETER, '-o', 'data=ordered', '--check-timeout', '1m', '--allow-no-writes'],
    { cwd },
  );
  expect(status, stderr).toBe(0);
  const simulated = JSON.parse(readFileSync(join(cwd, 'results.json'), 'utf8'));
  const real = await interpretAll(realpathSync(scratch()), samples);
  const differences = real.flatMap((results, index) => {
    const at = results.findIndex((result, line) => result !== simulated[index][line]);
    return at < 0
      ? []
      : [{ call: JSON.stringify(samples[index][at]), real: results[at], simulated: simulated[index][at] }];
  });
  expect(differences).toEqual([]);
  expect(simulated).toEqual(real);
});
