import { createRequire } from 'node:module';
import { Ajv } from 'ajv';

const require = createRequire(import.meta.url);
const names = Object.keys(require('powercut/package.json').exports).filter((path) => path.startsWith('./schemas/'));
const ajv = new Ajv({ schemas: names.map((path) => require(`powercut${path.slice(1)}`)), discriminator: true });

/** What a published schema objects to, if anything. */
export function schemaErrors(name, value) {
  return ajv.validate(`powercut/${name}.json`, value) ? undefined : ajv.errorsText();
}
