import fs from 'node:fs';

/** node:fs as it was before the bridge. */
export const real: typeof fs = { ...fs, promises: { ...fs.promises } };
