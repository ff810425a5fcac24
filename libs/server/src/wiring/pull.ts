import type { Plugins } from '@hookstream/plugins';
import { Pulls, requestMaker } from '@hookstream/pull';
import { pulledHeadersOf } from '@hookstream/sender';
import type { Worker } from '@hookstream/worker';
import type { NodeContext } from '../context.js';
import { VERSION } from '../version.js';
import type { Outbound } from './outbound.js';

export function startPulls(
  context: NodeContext,
  { expressions }: Outbound,
  plugins: Plugins,
  worker: Worker | undefined,
): Pulls {
  const pulls = new Pulls({
    ...context,
    worker,
    makeRequest: requestMaker({ ...context, expressions }, (send) => plugins.around(send)),
    headersOf: (request) => pulledHeadersOf(request, `Hookstream/${VERSION}`),
  });
  // The waits end with the signal, or the API's drain would have to sit them out.
  context.lifecycle.stopRequested.then(() => pulls.drain()).catch(() => undefined);
  return context.lifecycle.add('pull', pulls, (part) => part.stop());
}
