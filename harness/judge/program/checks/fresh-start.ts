/**
 * Lets one thread run check after check, each as if it were the first. Starting a thread takes a hundred times as long.
 * The scenario's modules are evaluated anew, and what they did to Node's own objects is undone.
 */
import Module, { createRequire, syncBuiltinESMExports } from 'node:module';
import { types } from 'node:util';
import { LOADER_FILES } from '../../../record/scenario/inside/hooks.ts';
import { Timers } from '../../../record/scenario/inside/timers.ts';
import type { ThreadRequest } from '../../../record/scenario/protocol.ts';

const require = createRequire(import.meta.url);

/** Passes the query of the latest import of the scenario on to every file that is imported after it. */
const RESOLVE = `(() => {
  let query = '';
  const marked = (found) =>
    found.url.startsWith('file:') && !found.url.includes('powercut=')
      ? { ...found, url: found.url.replace(/(\\?[^#]*)?(?=#|$)/, (own) => (own ? own + '&' : '?') + query) }
      : found;
  return (specifier, context, next) => {
    query = /powercut=\\d+$/.exec(specifier)?.[0] ?? query;
    const found = next(specifier, context);
    if (query === '' || [...context.conditions].includes('require')) return found;
    return typeof found.then === 'function' ? found.then(marked) : marked(found);
  };
})()`;

/** Packages put these in place for good, so that their copies can find each other. They hold nothing of a state. */
const HARMLESS = /graceful-fs|signal-exit|undici/;
/** Since Node.js 22, even a look at one of these loads its HTTP client. */
const LAZY_GLOBALS = /^(FormData|Headers|Request|Response|MessageEvent|CloseEvent|WebSocket|EventSource)$/;
const MODULES = ['assert', 'child_process', 'events', 'fs', 'fs/promises', 'os', 'path', 'util'];
/** Node never frees a module, so a thread is replaced after this many imports. */
const MOST_IMPORTS = 5000;
const FIRST_LOOKS = 100;
const MOST_BYTES = 400e6;

/** Remembers an object's own properties, so that they can be restored. */
class PropertySnapshot {
  private readonly names: Set<string | symbol>;
  /** Only properties with a value are kept. Node's getters replace themselves when they are first used. */
  private readonly properties: { readonly key: string | symbol; readonly descriptor: PropertyDescriptor }[] = [];

  constructor(private readonly owner: object) {
    this.names = new Set(Reflect.ownKeys(owner));
    for (const key of this.names) {
      const descriptor = LAZY_GLOBALS.test(String(key)) ? undefined : Object.getOwnPropertyDescriptor(owner, key);
      if (descriptor !== undefined && 'value' in descriptor) this.properties.push({ key, descriptor });
    }
  }

  get isIntact(): boolean {
    return Reflect.ownKeys(this.owner).length === this.names.size && this.properties.every((each) => this.holds(each));
  }

  /** Restores the properties, and says whether it could. */
  restore(): boolean {
    const { owner, names, properties } = this;
    return (
      Reflect.ownKeys(owner).every(
        (key) => names.has(key) || Reflect.deleteProperty(owner, key) || HARMLESS.test(String(key)),
      ) && properties.every((each) => this.holds(each) || Reflect.defineProperty(owner, each.key, each.descriptor))
    );
  }

  private holds({ key, descriptor }: PropertySnapshot['properties'][number]): boolean {
    return Object.is(Reflect.get(this.owner, key), descriptor.value);
  }
}

function sharedObjects({ builtIns }: ThreadRequest): object[] {
  const classes = [Object, Array, String, Number, Function, Promise, Date, Error, Map, Set, RegExp, Buffer];
  const loader = [Module, Module.prototype, require.extensions];
  const modules = new Set([...MODULES, ...builtIns].map((name) => require(name) as object));
  return [process, console, JSON, Math, ...loader, ...classes.flatMap((each) => [each, each.prototype]), ...modules];
}

/** Node keeps an ES module that `require` has loaded, whatever its cache says. */
function isRequiredModule(path: string): boolean {
  const module = require.cache[path] as NodeJS.Module;
  const isMarked = Object.getOwnPropertySymbols(module).some(
    (key) => /RequiredModule/.test(String(key)) && Reflect.get(module, key),
  );
  return isMarked || types.isModuleNamespaceObject(module.exports);
}

/** Make this before the scenario's first import. */
export class FreshStart {
  private readonly timers = new Timers();
  private readonly globals = [globalThis, process.env].map((each) => new PropertySnapshot(each));
  private readonly others: PropertySnapshot[];
  /** Comparing those objects takes longer than a quick check, so it stops if the first checks leave them alone. */
  private looksLeft = FIRST_LOOKS;
  private readonly listeners = new Set(process.eventNames().flatMap((event) => process.rawListeners(event)));
  private readonly modules = new Set(Object.keys(require.cache));
  private imports = 0;
  private runs = 0;

  constructor(private readonly request: ThreadRequest) {
    this.others = sharedObjects(request).map((each) => new PropertySnapshot(each));
  }

  /** Returns a URL by which the scenario is imported anew. */
  nextUrl(): string {
    const { url, imports } = this.request;
    if (++this.imports === 1) return url;
    if (this.imports === 2 && imports !== 'none') {
      const registerHooks = Reflect.get(Module, 'registerHooks') as ((hooks: object) => void) | undefined;
      if (registerHooks !== undefined && !this.request.isTyped)
        registerHooks({ resolve: new Function(`return ${RESOLVE}`)() });
      else Module.register(`data:text/javascript,export const resolve = ${encodeURIComponent(RESOLVE)}`);
    }
    return `${url}?powercut=${this.imports}`;
  }

  /** Undoes what a check did to the thread, and says whether the thread is fit for another. */
  tidy(): boolean {
    this.timers.clear();
    for (const event of process.eventNames()) {
      for (const listener of process.rawListeners(event))
        if (!this.listeners.has(listener)) process.off(event, listener as () => void);
    }
    const loaded = Object.keys(require.cache).filter((path) => !this.modules.has(path) && !LOADER_FILES.test(path));
    if (loaded.some(isRequiredModule)) return false;
    for (const path of loaded) delete require.cache[path];
    const changed = (this.looksLeft-- > 0 ? this.others : []).filter(({ isIntact }) => !isIntact);
    if (changed.length > 0 || this.request.imports === 'packages') this.looksLeft = Number.POSITIVE_INFINITY;
    changed.push(...this.globals.filter(({ isIntact }) => !isIntact));
    if (!changed.every((properties) => properties.restore())) return false;
    if (changed.length > 0) syncBuiltinESMExports();
    const isBusy = process.getActiveResourcesInfo().some((kind) => !/^(MessagePort|Timeout|CloseReq)$/.test(kind));
    const { heapUsed = 0, external = 0 } =
      ++this.runs % (this.request.imports === 'packages' ? 4 : 64) === 0 ? process.memoryUsage() : {};
    const canReload = this.request.imports === 'none' || Module.register !== undefined;
    return canReload && !isBusy && this.imports < MOST_IMPORTS && heapUsed + external < MOST_BYTES;
  }
}
