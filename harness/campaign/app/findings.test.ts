import { expect, test } from 'vitest';
import { renderAppText } from '../../../reports/app-text.ts';
import { needing } from '../../testing/needs.ts';
import { tryCommand, tryScenario } from '../../testing/scenarios.ts';

const options = 'data=ordered,delalloc';
const lostIn = ({ timeline }) =>
  timeline.spans.filter(({ remark }) => remark?.startsWith('lost')).map(({ text }) => text);
const changesIn = ({ failures }) => failures[0].remedy.changes.map(({ text }) => text);

test('of many unsynced files, a finding loses and shows only the one that the check names', async () => {
  const report = await tryScenario(
    {
      run: "for (let n = 0; n < 50; n++) fs.writeFileSync(f + n, 'data'); fs.fsyncSync(fs.openSync(dir)); mark('done')",
      check: "if (marks.length > 0) assert.equal(fs.readFileSync(f + 17, 'utf8'), 'data')",
    },
    { options },
  );
  const [failure] = report.failures;
  expect(lostIn(failure)).toEqual(['write f17 0+4']);
  expect(failure.differences.files.map(({ path }) => path)).toEqual(['f17']);
  expect(renderAppText(report)).toMatch(/mark "done".*came before call \d+ was durable/);
  expect(failure.timeline.spans.length).toBeLessThan(25);
});

test('of many pages, a finding says which write was lost', async () => {
  const { failures } = await tryScenario(
    {
      setup: "fs.writeFileSync(f, 'a'.repeat(40 * 4096))",
      run: `const fd = fs.openSync(f, 'r+');
        for (let n = 0; n < 40; n++) fs.writeSync(fd, 'b'.repeat(4096), n * 4096); mark('done')`,
      check: "if (marks.length > 0) assert.equal(fs.readFileSync(f, 'utf8')[23 * 4096], 'b')",
    },
    { options },
  );
  expect(lostIn(failures[0])).toEqual([`write f ${23 * 4096}+4096`]);
  expect(failures[0].differences.files[0].content).toBe('other data at 94,208-98,303');
});

const LOCK = {
  run: "fs.writeFileSync(f, '12', { flag: 'wx' }); mark('working'); fs.unlinkSync(f)",
  check: "if (fs.existsSync(f)) assert.equal(fs.readFileSync(f, 'utf8'), '12', 'bad lock')",
};

test('one failure in five modes is shown once, and a lock gets a link and no rename', async () => {
  const report = await tryScenario(LOCK, { options: undefined });
  expect(renderAppText(report).match(/^FAIL seed/gm)).toHaveLength(1);
  expect(changesIn(report)).toEqual([expect.stringContaining('link it to f, which like O_EXCL')]);
});

test('two failures in one mode are both shown', async () => {
  const report = await tryScenario({
    setup: "fs.writeFileSync(f, '1'); fs.writeFileSync(f + 2, '1')",
    run: "fs.writeFileSync(f, '2'); fs.unlinkSync(f + 2); fs.writeFileSync(f + 2, '2')",
    check: "assert(fs.readFileSync(f).length > 0, 'one is empty');\nassert(fs.existsSync(f + 2), 'two is gone')",
  });
  const shown = renderAppText(report).match(/^ {2}check .*/gm);
  expect(shown.map((line) => line.split(': ').at(-1)).sort()).toEqual(['one is empty', 'two is gone']);
});

test('lost data is not blamed on the times that were set after it', async () => {
  const report = await tryScenario(
    {
      run: "fs.writeFileSync(f, 'a'); fs.utimesSync(f, 1, 1); fs.chmodSync(f, 0o600); mark('done')",
      check: "if (marks.length > 0) assert.equal(fs.readFileSync(f, 'utf8'), 'a')",
    },
    { options },
  );
  expect(changesIn(report)).toEqual([expect.stringContaining('The data of f was not synced')]);
});

test.each([
  ['an old log', "fs.writeFileSync(f, 'record\\n')", 2],
  ['a new log of one record', '', 1],
])('the reader of %s has to drop a damaged tail', async (_, setup, records) => {
  const run = `for (let n = 0; n < ${records}; n++) { fs.appendFileSync(f, 'record\\n', { flush: true }); mark('m') }`;
  const check = "if (fs.existsSync(f)) assert.match(fs.readFileSync(f, 'utf8'), /^(record\\n)*$/)";
  const report = await tryScenario({ setup, run, check }, { options });
  expect(changesIn(report)).toEqual([expect.stringContaining('The reader must drop a damaged tail')]);
});

test('a file that is changed in parts gets no rename', async () => {
  const { failures } = await tryScenario({
    setup: "fs.writeFileSync(f, 'a'.repeat(3 * 4096))",
    run: "const fd = fs.openSync(f, 'r+'); fs.writeSync(fd, 'b', 0); fs.writeSync(fd, 'b', 8192)",
    check: "const text = fs.readFileSync(f, 'utf8'); assert.equal(text[0], text[8192])",
  });
  expect(failures[0].remedy.outcome).toBe('none');
});

test('a file with another hard link gets no rename', async () => {
  const { failures } = await tryScenario({
    setup: "fs.writeFileSync(f, '1'); fs.linkSync(f, f + 2)",
    run: "fs.writeFileSync(f, '2')",
    check: 'JSON.parse(fs.readFileSync(f))',
  });
  expect(failures[0].remedy.outcome).toBe('none');
});

needing('strace')('one cause on three random names is one change (long)', async () => {
  const report = await tryCommand('for f in a b c; do t=$(mktemp .$f.XXXXXX); echo new >$t; mv $t $f; done', {
    setup: 'for f in a b c; do echo old >$f; done',
    check: undefined,
    options,
  });
  expect(changesIn(report)).toEqual([expect.stringMatching(/renamed before its data was synced.*2 later calls/)]);
});
