/** The traced calls that take paths. */
import { isNoFile } from '../program/program.ts';
import { followAttributeCall } from './attribute-calls.ts';
import { PIPE, SOCKET } from './folder.ts';
import { lackOfPerl } from './helpers.ts';
import { creationOf, type Opens } from './opens.ts';
import { isWithin } from './paths.ts';
import { textOf } from './spelling.ts';
import { type Argument, flagsIn, hasFlag, numberIn, type Syscall } from './strace-log.ts';
import type { Task, Tasks } from './tasks.ts';
import type { Placed, Transcript } from './transcript.ts';

const RENAME_FLAGS = { RENAME_NOREPLACE: 1, RENAME_EXCHANGE: 2 };

export class Names {
  constructor(
    private readonly transcript: Transcript,
    private readonly tasks: Tasks,
    private readonly opens: Opens,
  ) {}

  /** For a call of the kind "name" that succeeded. `paths` are resolved, and `rest` are the arguments after them. */
  follow({ name, args }: Syscall, [real, other]: readonly string[], rest: readonly Argument[], task: Task): void {
    const { transcript } = this;
    const op = hasFlag(rest[0], 'AT_REMOVEDIR') ? 'rmdir' : name.replace(/at2?$/, '');
    if (op !== 'link') transcript.changesOutside(real);
    if (other !== undefined) transcript.changesOutside(other);
    if (op === 'link') this.link(real, other, task);
    else if (op === 'rename') this.rename(real, other, rest[0]);
    else if (op === 'unlink' || op === 'rmdir') this.remove(op, real);
    else if (op === 'mkdir') this.makeDirectory(real, numberIn(rest[0]) & 0o1777, task);
    else if (op === 'symlink') this.makeSymlink(real, textOf(args[0].strings[0]), task);
    else if (op === 'mknod') this.makeNode(real, rest[0], task);
    else {
      const place = transcript.placeOf(real);
      if (place === undefined) return;
      if (op !== 'truncate') followAttributeCall(transcript, name, rest, { ...place, real }, task);
      else
        this.opens.through(place, real, undefined, (fd) =>
          this.opens.truncate({ fd, claim: place.claim }, numberIn(rest[0]), real),
        );
    }
  }

  /** Named pipes and sockets are made so too, with the targets that stand for them. */
  makeSymlink(real: string, target: string, task: Task): void {
    const { transcript } = this;
    const place = this.placeToMake(real);
    if (place === undefined) return;
    const { owner } = creationOf(transcript, { ...place, path: '/' }, 0, task);
    transcript.make({ op: 'symlink', path: place.path, target, ...(owner && { owner }) }, real, place.claim);
    const lack = target === SOCKET ? lackOfPerl() : undefined;
    if (lack !== undefined) transcript.suspect(real, `is a socket, which needs ${lack}`, place.claim);
  }

  private placeToMake(real: string): Placed | undefined {
    return isNoFile(real) ? undefined : this.transcript.placeFor(real);
  }

  private makeDirectory(real: string, wanted: number, task: Task): void {
    const { transcript } = this;
    const place = this.placeToMake(real);
    if (place === undefined) return;
    const { path, claim } = place;
    transcript.make({ op: 'mkdir', path, ...creationOf(transcript, place, wanted, task) }, real, claim);
  }

  private makeNode(real: string, mode: Argument, task: Task): void {
    const type = /S_IF[A-Z]+/.exec(mode.text)?.[0] ?? 'S_IFREG';
    const wanted = Number.parseInt(/0[0-7]*$/.exec(mode.text)?.[0] ?? '0', 8);
    const place = this.placeToMake(real);
    if (type === 'S_IFIFO' || type === 'S_IFSOCK') this.makeSymlink(real, type === 'S_IFIFO' ? PIPE : SOCKET, task);
    else if (place !== undefined && type === 'S_IFREG') this.opens.through(place, real, { wanted, task }, () => {});
    else if (place !== undefined)
      this.transcript.suspect(real, 'is a device, which powercut does not simulate', place.claim);
  }

  private remove(op: 'unlink' | 'rmdir', real: string): void {
    const { transcript } = this;
    const place = transcript.placeOf(real);
    transcript.strangers.delete(real);
    this.tasks.move([{ from: real }]);
    if (place !== undefined) transcript.make({ op, path: place.path }, real, place.claim);
  }

  private link(given: string, to: string, task: Task): void {
    const from = (given.startsWith('/proc/') && this.opens.otherNameOf(given, task)) || given;
    // A file that had no name is recorded with one beside the disk, which this one replaces.
    const hadNoName = from.startsWith('/proc/');
    if (hadNoName) this.tasks.move([{ from, to }]);
    this.move(hadNoName ? 'rename' : 'link', from, to);
  }

  private rename(from: string, to: string, given: Argument | undefined): void {
    const { transcript } = this;
    const flags = flagsIn(given, RENAME_FLAGS);
    const isExchange = flags?.includes('RENAME_EXCHANGE');
    if (flags === undefined && [from, to].some((path) => isWithin(path, transcript.dir)))
      transcript.suspect(from, `was renamed with ${given?.text}, which powercut does not simulate`);
    if ([from, to].some((path) => isWithin(transcript.dir, path)))
      transcript.suspect(transcript.dir, 'was itself moved');
    const [moved, replaced] = [from, to].map((path) => {
      const place = transcript.placeOf(path);
      return place && transcript.disk.find(place.path, false);
    });
    // A rename from one name of a file to another does nothing.
    if (moved === undefined || moved !== replaced)
      this.tasks.move([
        { from, to },
        { from: to, ...(isExchange && { to: from }) },
      ]);
    this.move(isExchange ? 'exchange' : 'rename', from, to);
  }

  private move(op: 'link' | 'rename' | 'exchange', from: string, to: string): void {
    const { transcript } = this;
    const { dir, strangers, outside } = transcript;
    const source = transcript.placeOf(from);
    if (source === undefined || (op === 'exchange' && transcript.placeOf(to) === undefined)) {
      const [inside, other] = isWithin(to, dir) ? [to, from] : [from, to];
      if (isWithin(inside, dir)) transcript.suspect(inside, `came from ${other}, whose making was not recorded`);
      strangers.delete(to);
      return;
    }
    const target = transcript.placeFor(to);
    source.claim.join(target.claim);
    transcript.make({ op, from: source.path, to: target.path }, to, source.claim);
    if (op !== 'rename') return;
    if (from !== to) strangers.delete(from);
    for (const path of isWithin(to, dir) ? outside : []) if (isWithin(path, from)) outside.delete(path);
  }
}
