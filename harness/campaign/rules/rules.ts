/** `powercut rules --verify`: each safeguard broken in turn. */
import type { Format } from '../../../engine/fs/calls.ts';
import { rulesOf } from '../../../engine/journal/rules.ts';
import { conduct, type Host } from '../campaign.ts';
import { type RuleVerdict, VERIFY_RULE } from './jobs.ts';

/** Undefined if it was interrupted. */
export function verifyRules(
  format: Format,
  seeds: number,
  jobs: number | undefined,
  host: Host,
): Promise<RuleVerdict[] | undefined> {
  const rules = rulesOf(format.fs);
  return conduct(host, { jobs }, async (campaign) => {
    const verdicts: RuleVerdict[] = [];
    const results = campaign.inOrder(rules.values(), (rule) =>
      campaign.pool.call(VERIFY_RULE, { rule, seeds, format }),
    );
    for await (const [verdict] of results) {
      verdicts.push(verdict);
      host.onProgress?.({ done: verdicts.length, total: rules.length, noun: 'rules' });
    }
    return campaign.isInterrupted ? undefined : verdicts;
  });
}
