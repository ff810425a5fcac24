import type { Socket } from 'node:net';

/** Calls back with each HTTP/1.1 message on a socket. It knows only `content-length`, which keeps the load cheap. */
export function onMessages(socket: Socket, onMessage: (head: string, body: Buffer) => void): void {
  let chunks: Buffer[] = [];
  let bytes = 0;
  let needed = 0;
  socket.setNoDelay(true).on('data', (chunk: Buffer) => {
    chunks.push(chunk);
    if ((bytes += chunk.length) < needed) return;
    let data = chunks.length === 1 ? chunk : Buffer.concat(chunks);
    for (let headEnd; (headEnd = data.indexOf('\r\n\r\n')) >= 0; data = data.subarray(needed), needed = 0) {
      const head = data.toString('latin1', 0, headEnd);
      needed = headEnd + 4 + Number(/\ncontent-length: *(\d+)/i.exec(head)?.[1] ?? 0);
      if (data.length < needed) break;
      onMessage(head, data.subarray(headEnd + 4, needed));
    }
    chunks = data.length > 0 ? [data] : [];
    bytes = data.length;
  });
}
