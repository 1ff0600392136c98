import { expect, test } from 'vitest';
import { settingsOf } from '../../input/settings.ts';
import { linuxRecipe } from './linux-recipe.ts';
import { ownSets } from './sets.ts';

const recipeOf = (set) => linuxRecipe(settingsOf(ownSets([set], {})[1].config));

// Linux 6.1 mounted each of these with the options and the journal features of its set.
test.each([
  ['disk=lying,torn', 'ext3 -b 1024', 'ext3 -o data=ordered'],
  ['block-size=4096,data=writeback,nobarrier,commit=2', 'ext3 -b 4096', 'ext3 -o data=writeback,barrier=0,commit=2'],
  ['delalloc,noauto_da_alloc', 'ext3 -b 1024', 'ext4 -o data=ordered,noauto_da_alloc'],
  ['journal_checksum=v1', 'ext3 -b 1024', 'ext4 -o data=ordered,journal_checksum,nodelalloc'],
  ['data=journal,journal_async_commit', 'ext3 -b 1024', 'ext4 -o data=journal,journal_async_commit'],
  ['fs=ext4', 'ext4 -b 4096', 'ext4 -o data=ordered'],
  ['fs=ext4,block-size=1024', 'ext4 -b 1024', 'ext4 -o data=ordered,dioread_nolock'],
  ['fs=ext4,dioread_lock', 'ext4 -b 4096', 'ext4 -o data=ordered,dioread_lock'],
  ['fs=ext4,nodelalloc,nojournal_checksum', 'ext4 -b 4096', 'ext4 -o data=ordered,nojournal_checksum,nodelalloc'],
  ['fs=ext4,data=writeback,journal_async_commit', 'ext4 -b 4096', 'ext4 -o data=writeback,journal_async_commit'],
])('%s is mke2fs -t %s and mount -t %s', (set, mke2fs, mount) => {
  expect(recipeOf(set)).toEqual({ status: 'mounts', mke2fs: `mke2fs -t ${mke2fs}`, mount: `mount -t ${mount}` });
});

test('v3 on ext3 takes metadata_csum, which is more than the row has', () => {
  expect(recipeOf('data=journal,journal_checksum=v3')).toMatchObject({
    status: 'nearest',
    mke2fs: 'mke2fs -t ext3 -b 1024 -O metadata_csum',
    mount: 'mount -t ext4 -o data=journal',
  });
});

test.each([
  ['journal_async_commit', 'data=ordered'],
  ['fs=ext4,journal_async_commit', 'data=ordered'],
  ['commit=0.5', 'whole seconds'],
])('Linux refuses %s', (set, reason) => {
  expect(recipeOf(set)).toMatchObject({ status: 'refused', note: expect.stringContaining(reason) });
});

test.each(['journal-style=xv6', 'break=revoke'])('%s has no commands', (set) => {
  expect(recipeOf(set)).toEqual({ status: 'none', note: expect.any(String) });
});
