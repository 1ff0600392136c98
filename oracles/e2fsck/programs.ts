/** Finds other people's programs. */
import { accessSync, constants, statSync } from 'node:fs';
import { delimiter, resolve } from 'node:path';

export function permits(path: string, mode: number): boolean {
  try {
    accessSync(path, mode);
    return true;
  } catch {
    return false;
  }
}

export function isProgram(path: string): boolean {
  return permits(path, constants.X_OK) && statSync(path).isFile();
}

export function pathFolders(): string[] {
  return (process.env.PATH ?? '').split(delimiter);
}

export function findProgram(name: string, folders = pathFolders()): string | undefined {
  return folders
    .filter((folder) => folder !== '')
    .map((folder) => resolve(folder, name))
    .find(isProgram);
}
