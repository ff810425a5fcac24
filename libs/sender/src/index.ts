export type { Document, DocumentRequest } from './document.js';
export { AddressGuard, type GuardOptions } from './network/guard.js';
export type { ProxyOptions } from './network/proxy.js';
export { tlsProblem } from './network/tls.js';
export { createSender, type Sender, type SenderOptions } from './sender.js';
export { publicKeyOf, type SignedRequest, verifySignature } from './signing.js';
export { fetchToken } from './auth/fetch-token.js';
