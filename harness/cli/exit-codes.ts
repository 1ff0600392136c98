export const EXIT = { pass: 0, fail: 1, badInput: 2, incomplete: 3, fault: 4 } as const;
