// write-file-atomic syncs its temporary file but not the directory.
// So the file is always old or new, but in every mode a save that has returned can be lost.
const { readFileSync, writeFileSync } = require('node:fs');
const { join } = require('node:path');
const writeFileAtomic = require('write-file-atomic');

const settings = (version) => JSON.stringify({ version, notes: 'x'.repeat(2500) });

exports.setup = ({ dir }) => writeFileSync(join(dir, 'settings.json'), settings(1));

exports.run = async ({ dir, mark }) => {
  await writeFileAtomic(join(dir, 'settings.json'), settings(2));
  // Without this promise, the scenario passes.
  mark('saved');
};

exports.check = ({ dir, marks }) => {
  const found = readFileSync(join(dir, 'settings.json'), 'utf8');
  if (found === settings(2)) return;
  if (found !== settings(1)) throw new Error('settings.json is neither the old one nor the new one');
  if (marks.includes('saved')) throw new Error('a save that had returned was lost');
};
