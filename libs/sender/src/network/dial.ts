import { isIP, type Socket } from 'node:net';
import { connect, type SecureContext } from 'node:tls';
import { messageOf } from '@hookstream/model';
import { Failure } from '../failure.js';
import { type AddressGuard, refusal } from './guard.js';
import { type DnsOptions, Names } from './names.js';
import { proxyChooser, type ProxyOptions, tunnel } from './proxy.js';
import { type Open, openTcp, race, ready } from './race.js';
import { hostAndPort, hostOf, portOf } from './ranges.js';
import { tlsFailure } from './tls.js';

export interface DialOptions {
  guard: AddressGuard;
  proxy?: ProxyOptions | undefined;
  dns?: DnsOptions | undefined;
}

/** One try at connecting. */
export interface Dialling {
  signal: AbortSignal;
  /** What it is waiting for, to be named when time runs out. */
  step: string;
}

async function secure(socket: Socket, origin: URL, signal: AbortSignal, secureContext?: SecureContext) {
  const host = hostOf(origin).replace(/\.$/, '');
  const servername = isIP(host) ? undefined : host;
  try {
    const secured = connect({ socket, host, servername, secureContext, ALPNProtocols: ['http/1.1'] });
    return await ready(secured, 'secureConnect', signal);
  } catch (error) {
    socket.destroy();
    throw tlsFailure(origin.host, error);
  }
}

/** The only place where sockets are opened, so the address that the guard passed is the address dialled. */
export class Dialler {
  readonly #guard: AddressGuard;
  readonly #names: Names;
  readonly #proxyFor: (origin: URL) => URL | undefined;

  constructor({ guard, proxy = {}, dns }: DialOptions) {
    this.#guard = guard;
    this.#names = new Names(dns);
    this.#proxyFor = proxyChooser(proxy);
  }

  async dial(origin: URL, context: SecureContext | undefined, dialling: Dialling): Promise<Socket> {
    const host = hostOf(origin);
    const port = portOf(origin);
    dialling.step = `resolving ${host}`;
    const addresses = await this.#names.resolve(host);
    const allowed = addresses.filter((address) => this.#guard.allows(address));
    if (allowed.length === 0) throw new Failure('blocked', refusal(host, addresses));

    const proxy = this.#proxyFor(origin);
    const places = allowed.map((address) => hostAndPort(address, port)).join(' or ');
    dialling.step = `connecting to ${places}${proxy ? ` through the proxy ${proxy.host}` : ''}`;
    const socket = await race(allowed, port, proxy ? this.#through(proxy) : openTcp, dialling.signal);
    if (origin.protocol !== 'https:') return socket;
    dialling.step = `agreeing on TLS with ${origin.host}`;
    return secure(socket, origin, dialling.signal, context);
  }

  close(): void {
    this.#names.close();
  }

  /**
   * The tunnel is asked for by address: given the name, the proxy might resolve it to one that the guard refuses.
   * The proxy's own address comes from the operator, and is not guarded.
   */
  #through(proxy: URL): Open {
    return async (address, port, signal) => {
      let socket: Socket;
      try {
        socket = await race(await this.#names.resolve(hostOf(proxy)), portOf(proxy), openTcp, signal);
        if (proxy.protocol === 'https:') socket = await secure(socket, proxy, signal);
      } catch (error) {
        throw new Error(`the proxy is out of reach. ${messageOf(error)}`, { cause: error });
      }
      return tunnel(socket, proxy, hostAndPort(address, port), signal);
    };
  }
}
