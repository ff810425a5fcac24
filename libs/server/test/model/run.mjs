// Plays SCRIPTS random scripts, which are drawn from SCRIPT_SEED. A run of the simulation's one SEED plays none.
import { pathToFileURL } from 'node:url';
import { bundle } from '@hookstream/worker/test/bundle';

const { SEED, SCRIPTS = SEED ? '0' : '500', SCRIPT_SEED = '2' } = process.env;
if (Number(SCRIPTS) > 0) {
  const { explore } = await import(pathToFileURL(await bundle(new URL('play.ts', import.meta.url))).href);
  await explore(Number(SCRIPTS), Number(SCRIPT_SEED));
  console.log(`The node agreed with the model in ${SCRIPTS} scripts`);
}
