/** Tells our JSON formats apart by their keys, so that a file of the wrong kind is named as that, and not as a typo. */
import { InputError } from '../../engine/sim/errors.ts';
import configSchema from './schemas/config.schema.json' with { type: 'json' };

/** The first whose keys are all there is the one. */
const KINDS = {
  'app-repro': {
    keys: ['scenario', 'finding'],
    name: 'a repro file of "powercut app" or "exec"',
    use: 'powercut replay',
  },
  repro: { keys: ['crashes', 'finding'], name: 'a repro file', use: 'powercut replay' },
  'app-report': { keys: ['scenario', 'verdict'], name: 'a report of "powercut app" or "exec"' },
  recording: { keys: ['recordingOf', 'programs'], name: 'a saved recording', use: '--recording' },
  report: { keys: ['verdict', 'done'], name: 'a report of "powercut run"', use: 'powercut merge, or run --resume' },
  comparison: { keys: ['cells', 'conclusion'], name: 'a report of "powercut compare"' },
  crosscheck: { keys: ['verdict', 'e2fsckVersion'], name: 'a report of "powercut crosscheck"' },
  litmus: { keys: ['verdict', 'columns'], name: 'a report of "powercut litmus"' },
  trace: { keys: ['verdict', 'log'], name: 'a report of "powercut trace"' },
  rules: { keys: ['formatVersion', 'rules'], name: 'a report of "powercut rules"' },
  recovery: { keys: ['verdict', 'totals'], name: 'a report of "powercut recover"' },
  workload: { keys: ['processes'], name: 'a workload', use: 'powercut run --workload' },
  schema: { keys: ['$id', 'properties'], name: 'a JSON Schema' },
  package: { keys: ['name', 'version'], name: "a package's manifest" },
  config: { keys: [], name: 'a config file', use: '--config' },
} satisfies Record<string, { keys: string[]; name: string; use?: string }>;

export type DocumentKind = keyof typeof KINDS;

export function kindOf(value: unknown): DocumentKind | undefined {
  if (typeof value !== 'object' || value === null) return undefined;
  const keys = Object.keys(value).filter((key) => key !== '$schema');
  const kind = (Object.keys(KINDS) as DocumentKind[]).find((each) =>
    KINDS[each].keys.every((key) => keys.includes(key)),
  );
  // Both a run's report and a recovery's have totals, so one that lacks its other keys is neither.
  if (kind === 'recovery' && keys.includes('config')) return undefined;
  if (kind !== 'config') return kind;
  // Every key of a config is optional.
  const isConfig =
    keys.some((key) => key !== 'formatVersion') && keys.every((key) => Object.hasOwn(configSchema.properties, key));
  return isConfig ? kind : undefined;
}

export function wrongKind(path: string, found: DocumentKind, wanted: DocumentKind): InputError {
  const kind = KINDS[found];
  return new InputError(
    `${path} is ${kind.name}, not ${KINDS[wanted].name}.${'use' in kind ? ` It is for ${kind.use}.` : ''}`,
  );
}
