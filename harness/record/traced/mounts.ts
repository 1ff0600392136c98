/** Reads what is mounted where. A folder can hold a mount, and a bind mount can give it a second path. */

import { isWithin } from './paths.ts';
import { procFile } from './proc.ts';

interface Mount {
  readonly device: string;
  /** The mount shows this folder of its file system. */
  readonly root: string;
  readonly point: string;
  readonly type: string;
  readonly options: string;
}

function unescaped(field: string): string {
  return field.replace(/\\([0-7]{3})/g, (_, octal) => String.fromCharCode(Number.parseInt(octal, 8)));
}

function holds(folder: string, path: string): boolean {
  return folder === '/' || isWithin(path, folder);
}

/** Returns `path`, which lies in the folder `from`, as it would be in the folder `to`. */
function moved(path: string, from: string, to: string): string {
  const [base, rest] = [to === '/' ? '' : to, from === '/' ? path : path.slice(from.length)];
  return (base + rest).replace(/(.)\/$/, '$1') || '/';
}

/** Holds the mounts as they were when this object was made. */
export class Mounts {
  private readonly list: Mount[] = procFile('self', 'mountinfo')
    .split('\n')
    .slice(0, -1)
    .map((line) => {
      const fields = line.split(' ').map(unescaped);
      const [type, , options] = fields.slice(fields.indexOf('-') + 1);
      return { device: fields[2], root: fields[3], point: fields[4], type, options };
    });

  /** Returns the mount points in a folder, itself included. */
  pointsIn(folder: string): string[] {
    return this.list.flatMap(({ point }) => (isWithin(point, folder) ? point : []));
  }

  /**
   * Returns a function that gives a path within `folder` for any path that a bind mount leads there, and leaves others
   * alone.
   */
  unbinding(folder: string): (path: string) => string {
    const own = this.mountOf(folder);
    const inner = own && moved(folder, own.point, own.root);
    const aliases = this.list.filter(
      (each) =>
        each !== own && each.device === own?.device && (holds(each.root, inner ?? '') || holds(inner ?? '', each.root)),
    );
    return (path) => {
      const mount = aliases.length === 0 || isWithin(path, folder) ? undefined : this.mountOf(path);
      if (mount === undefined || inner === undefined || !aliases.includes(mount)) return path;
      const onDevice = moved(path, mount.point, mount.root);
      return isWithin(onDevice, inner) ? moved(onDevice, inner, folder) : path;
    };
  }

  /**
   * Says whether a path lies on a file system, such as an overlay, that can show the files of `folder` under unrelated
   * paths.
   */
  mayMirror(path: string, folder: string): boolean {
    const mount = this.mountOf(path);
    if (mount === undefined || mount === this.mountOf(folder)) return false;
    const layers = mount.type === 'overlay' ? mount.options.split(/[,:=]/).filter((each) => each.startsWith('/')) : [];
    return mount.type.startsWith('fuse') || layers.some((layer) => holds(layer, folder) || holds(folder, layer));
  }

  /** Of several mounts at one point, the last hides the others. */
  private mountOf(path: string): Mount | undefined {
    let found: Mount | undefined;
    for (const mount of this.list)
      if (mount.point.length >= (found?.point.length ?? 0) && holds(mount.point, path)) found = mount;
    return found;
  }
}
