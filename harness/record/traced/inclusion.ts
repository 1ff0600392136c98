/**
 * Says whether some steps belong in the recording. That can turn out long after they were taken: a file that the
 * program writes outside the folder matters only once it is moved in.
 */
export class Inclusion {
  private parent: Inclusion | undefined = undefined;

  constructor(private kept = false) {}

  get isKept(): boolean {
    return this.root.kept;
  }

  keep(): void {
    this.root.kept = true;
  }

  /** From now on, both are kept or neither is. */
  join(other: Inclusion): void {
    const [left, right] = [this.root, other.root];
    if (left.kept || right.kept) left.kept = right.kept = true;
    else if (left !== right) right.parent = left;
  }

  private get root(): Inclusion {
    let inclusion: Inclusion = this;
    while (inclusion.parent !== undefined) inclusion = inclusion.parent;
    return inclusion;
  }
}
