import { setFlagsFromString } from 'node:v8';

/** Suits the collector to a server whose objects all die within a second. V8 reads both flags at each collection. */
export function tuneGarbageCollection(): void {
  // After one burst, V8 would make a message's objects in the old generation, where the dead ones pin their payloads.
  setFlagsFromString('--no-allocation-site-pretenuring');
  // So little survives that the helper threads cost more than they save.
  setFlagsFromString('--no-parallel-scavenge');
}
