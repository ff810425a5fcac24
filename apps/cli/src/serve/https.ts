import type { Server } from 'node:http';
import type { Socket } from 'node:net';
import { TLSSocket } from 'node:tls';
import type { Logger } from '@hookstream/model';
import type { ServerSettings } from '../settings/server-settings.js';
import { TlsFiles } from '../tls-files.js';

export function apiTlsFiles(
  { tlsCertFile: cert, tlsKeyFile: key }: ServerSettings,
  logger: Logger,
): TlsFiles | undefined {
  return (cert ?? key) === undefined ? undefined : new TlsFiles({ family: 'HOOKSTREAM_TLS', cert, key }, logger);
}

/** Puts TLS under an HTTP server, whose time-outs and drain then cover the handshake too. */
export function serveTls(server: Server, files: TlsFiles): void {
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
