import { once } from 'node:events';
import { connect } from 'node:net';
import { ByteWriter } from '@hookstream/kafka';
import { API, int32, type Rule, type TestContext } from './proxy.js';
import { testBrokers } from './shared-broker.js';

const ALTER_CLIENT_QUOTAS = 49;
const AUTHENTICATION_FAILED = 58;

const headerOf = (api: number, id: number) => new ByteWriter().int16(api).int16(0).int32(id).string('test');

/** For a proxy: takes any PLAIN login, and turns away those over a rate in the words that it is given. */
export function loginLimit(perSecond: number, refusal: string): Rule {
  let takenAt: number[] = [];
  return (request) => {
    const [api, id] = [request.readInt16BE(0), request.readInt32BE(4)];
    const answer = new ByteWriter().int32(id);
    if (api === API.saslHandshake) answer.int16(0).int32(1).string('PLAIN');
    else if (api === API.saslAuthenticate) {
      takenAt = takenAt.filter((at) => performance.now() - at < 1000);
      const isTaken = takenAt.length < perSecond;
      if (isTaken) takenAt.push(performance.now());
      answer.int16(isTaken ? 0 : AUTHENTICATION_FAILED).string(isTaken ? '' : refusal);
      answer.int32(0).int64(0); // no challenge, and no end to the session
    } else return undefined;
    // The shared broker knows of no logins, so it is asked something harmless.
    return { request: headerOf(API.versions, id).buffer, answer: () => answer.buffer };
  };
}

/** Gives one client id a quota on the shared broker, until the test ends. */
export async function limitReading(test: TestContext, clientId: string, bytesPerSecond: number): Promise<void> {
  async function alter(isRemoval: boolean): Promise<void> {
    const value = Buffer.alloc(8);
    value.writeDoubleBE(bytesPerSecond);
    const out = headerOf(ALTER_CLIENT_QUOTAS, 1).int32(1).int32(1).string('client-id').string(clientId);
    out.int32(1).string('consumer_byte_rate').raw(value).int8(Number(isRemoval)).int8(0);
    const [host, port] = testBrokers()?.[0]?.split(':') ?? [];
    const socket = connect(Number(port), host);
    socket.write(Buffer.concat([int32(out.length), out.buffer]));
    await once(socket, 'data').finally(() => socket.destroy());
  }
  await alter(false);
  test.onTestFinished(() => alter(true));
}
