import { RULE_NAMES, RULES } from '../../../engine/journal/rules.ts';
import { table } from '../../../reports/plain-text.ts';
import { EXIT } from '../exit-codes.ts';
import { show } from '../terminal.ts';

export function main(): number {
  show(table([['rule', 'when it is broken'], ...RULE_NAMES.map((rule) => [rule, RULES[rule]])]).join('\n'));
  return EXIT.pass;
}
