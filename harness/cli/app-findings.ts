/** Shows the findings of `app` and `exec` as they are confirmed, long before the report may be ready. */
import type { AppFailure } from '../../reports/app-report.generated.ts';
import { renderAppFailure } from '../../reports/app-text.ts';
import { describeMode, failureKindOf, summarize } from '../../reports/app-wording.ts';
import { replayCommand } from '../../reports/wording.ts';
import { notice, show, useColour } from './terminal.ts';

export class EarlyFindings {
  /** The one that was shown in full. The report's text does not repeat it. */
  first: AppFailure | undefined = undefined;
  private readonly kinds = new Set<string>();

  constructor(private readonly stream: NodeJS.WriteStream) {}

  /** A later kind gets one notice, since only its remedy will tell whether it has a cause of its own. */
  show(failure: AppFailure): void {
    const { kinds, stream } = this;
    const kind = [failureKindOf(failure), failure.fault?.kind, failure.fault?.call].join();
    if (kinds.size === kinds.add(kind).size) return;
    if (this.first === undefined) show(`${renderAppFailure(failure, useColour(stream))}\n`, stream);
    else notice(`it also fails on ${describeMode(failure)}: ${summarize(failure)}\n  ${replayCommand(failure)}`);
    this.first ??= failure;
  }
}
