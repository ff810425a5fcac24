import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import ipaddr from 'ipaddr.js';
import { onTestFinished } from 'vitest';

/** A name's addresses, or silence: to every query, or to those for IPv6. */
type Entry = string[] | 'silent' | { ipv4Only: string };

const AAAA = 28;

/** A DNS server on loopback. The test may change `zone` at any time. */
export async function dnsServer(zone: Record<string, Entry>, ttl = 0) {
  const asked: string[] = [];
  const socket = createSocket('udp4').on('message', (query, peer) => {
    const labels = [];
    let at = 12;
    for (; query[at] > 0; at += query[at] + 1) labels.push(query.toString('latin1', at + 1, at + 1 + query[at]));
    const name = labels.join('.').toLowerCase();
    const type = query.readUInt16BE(at + 1);
    if (type !== AAAA) asked.push(name);
    const entry = zone[name];
    if (entry === 'silent' || (entry && 'ipv4Only' in entry && type === AAAA)) return;
    const records = (entry && 'ipv4Only' in entry ? [entry.ipv4Only] : (entry ?? []))
      .map((address) => ipaddr.parse(address).toByteArray())
      .filter((bytes) => bytes.length === (type === AAAA ? 16 : 4))
      .map((bytes) => [0xc0, 12, 0, type, 0, 1, 0, 0, 0, ttl, 0, bytes.length, ...bytes]);
    const header = [query[0], query[1], 0x81, entry ? 0x80 : 0x83, 0, 1, 0, records.length, 0, 0, 0, 0];
    socket.send(Buffer.from([...header, ...query.subarray(12, at + 5), ...records.flat()]), peer.port, peer.address);
  });
  await once(socket.bind(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void socket.close());
  return { zone, asked, servers: [`127.0.0.1:${socket.address().port}`] };
}
