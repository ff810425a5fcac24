import { Pool, type PoolOptions } from '../http/pool.js';
import { requestToken, type Token, type TokenRequest } from './token-request.js';

/** One token for a use other than a delivery, on a connection of its own. */
export async function fetchToken(
  options: PoolOptions & Omit<TokenRequest, 'deadline'>,
  timeoutMs: number,
): Promise<Token> {
  const pool = new Pool(options);
  try {
    return await requestToken(pool, { ...options, deadline: { at: performance.now() + timeoutMs, timeoutMs } });
  } finally {
    pool.close();
  }
}
