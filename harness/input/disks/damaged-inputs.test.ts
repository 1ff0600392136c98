// Whatever an input holds, the answer is a verdict or an InputError. Any other exception fails these tests.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { InputError } from '../../../engine/sim/errors.ts';
import { recoveryText } from '../../../reports/recovery-text.ts';
import { renderText } from '../../../reports/text.ts';
import { traceText } from '../../../reports/trace-text.ts';
import { makeExplicit } from '../../../workloads/workload.ts';
import { replayRepro } from '../../campaign/replay/replay.ts';
import { mergeReports } from '../../campaign/run/merge.ts';
import { planOf, resumedPlan } from '../../campaign/run/plan.ts';
import { readReport } from '../../campaign/run/report-file.ts';
import { checkTrace } from '../../campaign/trace.ts';
import { checkTrial } from '../../judge/check-trial.ts';
import { recoverImage } from '../../judge/real-disks/recover-image.ts';
import { entriesOf, logOf, fixture as realFixture, unpacked } from '../../judge/real-disks/testing/logs.ts';
import { Trial } from '../../judge/trial.ts';
import { importTrace } from '../../record/block-log.ts';
import { powercut, scratch } from '../../testing/cli.ts';
import { readConfig } from '../config-file.ts';
import { Document, readDocument } from '../document.ts';
import { settingsOf } from '../settings.ts';
import { damagedBytes, damagedJson, damagedText, usedWords } from '../testing/mutations.ts';
import { loadWorkloads } from '../workload-files.ts';
import { ImageFile } from './image-file.ts';
import { openWriteLog } from './write-log.ts';

/** For a longer search by hand. */
const SCALE = Number(process.env.POWERCUT_MUTATION_SCALE ?? 1);
const path = join(scratch(), 'input');
const textOf = (name) => readFileSync(fileURLToPath(new URL(`../fixtures/${name}`, import.meta.url)), 'utf8');
const damagedDocument = (text) =>
  fc.oneof(damagedText(text), { weight: 3, arbitrary: damagedJson(new Document('', text, 'repro').value) });

/** Returns the distinct answers, so that a test can show that its damage reaches past the first check. */
async function answersTo(damaged, runs, use) {
  const answers = new Set();
  const property = fc.asyncProperty(damaged, async (bytes) => {
    writeFileSync(path, bytes());
    try {
      answers.add(await use());
    } catch (error) {
      if (!(error instanceof InputError)) throw error;
      expect(error.message).not.toMatch(/\bundefined\b|\bNaN\b|\[object/);
      answers.add('refused');
    }
  });
  await fc.assert(property, { seed: 1, numRuns: runs * SCALE, endOnFailure: true });
  return [...answers].sort();
}

async function using(opening, use) {
  const file = await opening;
  try {
    return await use(file);
  } finally {
    file.close();
  }
}

const recoverIt = () =>
  using(ImageFile.open(path), (crashed) => {
    const { report } = recoverImage(path, crashed, { tree: true, journal: true });
    recoveryText(path, report);
    return report.verdict;
  });

test.each(['ordered', 'checksum-async'])('a damaged %s image gives a verdict or a clear error', async (name) => {
  const image = unpacked(`linux-images/${name}.img.gz`);
  // The tables and the log. File data, further on, would only dilute the damage.
  const places = usedWords(image, 220 * 1024).filter((at) => image.readUInt32LE(at) !== 0xffffffff);
  const damaged = fc.oneof(damagedBytes(image, places), damagedBytes(image, usedWords(image, 3 * 1024)));
  expect(await answersTo(damaged, 100, recoverIt)).toEqual(['fail', 'pass', 'refused']);
});

test('a damaged gzip file gives a clear error', async () => {
  const packed = readFileSync(realFixture('linux-images/ordered.img.gz'));
  expect(await answersTo(damagedBytes(packed, usedWords(packed)), 30, recoverIt)).toContain('refused');
});

test('a damaged trace gives a verdict or a clear error', async () => {
  const base = await ImageFile.open(realFixture('linux-traces/base.img.gz'));
  const log = logOf(entriesOf(unpacked('linux-traces/ordered.log.gz')));
  const places = usedWords(log).filter((at) => at % 512 < 160 && log.readUInt32LE(at) !== 0xffffffff);
  const answers = await answersTo(damagedBytes(log, places), 100, () =>
    using(openWriteLog(path), async (file) => {
      const { report } = await checkTrace(importTrace(base, file), { maxStates: 2000 });
      traceText(report);
      return report.verdict;
    }),
  );
  expect(answers).toEqual(expect.arrayContaining(['fail', 'pass', 'refused']));
});

test.each([
  ['JSON', damagedDocument(textOf('workload-1.json'))],
  ['j-lang', damagedText(textOf('moved-while-open.j-lang'))],
])('a damaged %s workload passes or gives a clear error', async (_, damaged) => {
  const answers = await answersTo(damaged, 200, () => {
    const [{ workload }] = loadWorkloads([path]);
    const { sightings } = checkTrial(new Trial(makeExplicit(workload, 1), 1, settingsOf({ maxStates: 2000 })));
    return sightings[0]?.kind ?? 'pass';
  });
  expect(answers).toEqual(['pass', 'refused']);
});

test('a damaged config gives a plan or a clear error', async () => {
  const answers = await answersTo(
    damagedDocument(textOf('config-1.json')),
    300,
    () => typeof planOf(readConfig(path), []),
  );
  expect(answers).toEqual(['object', 'refused']);
});

test('a damaged repro file or report gives a verdict or a clear error (long)', async () => {
  const args = [
    'run',
    '--workload',
    'update-by-rename',
    '-o',
    'barrier=0',
    '--seeds',
    '2',
    '--shard',
    '1/2',
    '--out',
    scratch(),
  ];
  const report = powercut([...args, '--json', '-']);
  const repro = readFileSync(report.json().failures[0].repro, 'utf8');
  const replayed = await answersTo(damagedDocument(repro), 200, () => {
    const { subtotal: part } = replayRepro(readDocument(path, 'repro'), { maxStates: 2000 });
    return part.failures.length > 0 ? 'fail' : 'pass';
  });
  expect(replayed).toEqual(['fail', 'pass', 'refused']);
  const merged = await answersTo(damagedDocument(report.stdout), 300, () => {
    const { report } = mergeReports([{ name: path, report: readReport(path) }]);
    renderText(report);
    resumedPlan(path, readReport(path), {}, loadWorkloads(['update-by-rename']));
    return report.verdict;
  });
  expect(merged).toEqual(['fail', 'refused']);
});
