import { createServer, type Server, type ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { setTimeout as delay } from 'node:timers/promises';
import { TLSSocket } from 'node:tls';
import { SECOND_MS } from '@hookstream/model';
import { bind } from './bind.js';
import { formatAddress, type Address } from './settings/values.js';
import { TlsFiles } from './tls-files.js';

/** A request that comes just before the node is up is served, not refused. */
const HOLD_MS = 2 * SECOND_MS;

const STARTING = { success: false, error: { code: 'UNAVAILABLE', message: 'The node is starting', details: [] } };

export interface Port {
  url: string;
  /** From now on the API takes the port's connections, and closing the API closes the port. */
  handOver(api: Server): void;
}

/** Takes the port before anything else starts, and answers the probes until the API is there. */
export async function holdPort(address: Address, settingName: string, tls?: TlsFiles): Promise<Port> {
  let announce: (api: Server) => void;
  const started = new Promise<Server>((resolve) => (announce = resolve));
  const holder = createServer((request, response) => {
    response.shouldKeepAlive = false;
    const path = request.url?.replace(/\?.*/, '');
    if (path === '/healthz') return answer(response, 200, { status: 'ok' });
    void Promise.race([started, delay(path === '/readyz' ? 0 : HOLD_MS)]).then((api) =>
      api ? api.emit('request', request, response) : answer(response, 503, STARTING),
    );
  });
  if (tls) serveTls(holder, tls);
  const bound = await bind(holder, address, settingName);
  return {
    url: `${tls ? 'https' : 'http'}://${formatAddress(bound)}`,
    handOver(api) {
      if (tls) serveTls(api, tls);
      announce(api.listen(holder));
    },
  };
}

function answer(response: ServerResponse, status: number, body: object): void {
  if (status === 503) response.setHeader('retry-after', '1');
  response.writeHead(status, { 'content-type': 'application/json; charset=utf-8' }).end(JSON.stringify(body));
}

/** Puts TLS under an HTTP server, whose time-outs and drain then cover the handshake too. */
function serveTls(server: Server, files: TlsFiles): void {
  const listeners = server.listeners('connection');
  server.removeAllListeners('connection').on('connection', (plain: Socket) => {
    const socket = new TLSSocket(plain, {
      isServer: true,
      secureContext: files.context(),
      ALPNProtocols: ['http/1.1'],
    });
    for (const listener of listeners) listener.call(server, socket);
  });
}
