import fs from 'node:fs';

/** The functions of node:fs, safe from what the program does to that module. Give them only paths on the real disk. */
export const real: typeof fs = { ...fs };
