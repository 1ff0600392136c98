/** Whether some steps belong in the recording. That can turn out long after they were taken. */
export class Claim {
  private parent: Claim | undefined = undefined;

  constructor(private kept = false) {}

  get isKept(): boolean {
    return this.root.kept;
  }

  keep(): void {
    this.root.kept = true;
  }

  /** From now on, both are kept or neither is. */
  join(other: Claim): void {
    const [left, right] = [this.root, other.root];
    if (left.kept || right.kept) left.kept = right.kept = true;
    else if (left !== right) right.parent = left;
  }

  private get root(): Claim {
    let claim: Claim = this;
    while (claim.parent !== undefined) claim = claim.parent;
    return claim;
  }
}
