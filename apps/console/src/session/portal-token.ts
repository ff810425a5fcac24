import { useSyncExternalStore } from 'react';
import { stored } from './storage.js';

// A portal's token is kept in its entry of the history, which belongs to one frame, survives Back and a reload, and needs
// no storage. Storage would not do: every frame of a tab shares it, whichever customer's page is around the frame.

/** For an address that is typed into a tab of the portal. A frame never reads or writes it. */
const ofTab = window.top === window ? stored('sessionStorage', 'portal-token') : undefined;

function tokenOfEntry(): string | undefined {
  const state: unknown = history.state;
  const token = typeof state === 'object' && state !== null && 'token' in state ? state.token : undefined;
  return typeof token === 'string' ? token : undefined;
}

let current: string | undefined;

/** A link's token moves out of the address, so that a copied address or a shared screen does not carry it. */
function takeToken(): void {
  const given = new URLSearchParams(location.hash.slice(1)).get('token');
  // An entry with no token was made by the page that is showing.
  const token = (current = given ?? tokenOfEntry() ?? current ?? ofTab?.read() ?? '');
  ofTab?.write(token);
  if (given !== null) history.replaceState({ token }, '', location.pathname + location.search);
  else if (token !== tokenOfEntry()) history.replaceState({ token }, '');
}

/** The router announces its own moves as the last two. */
const MOVES = ['popstate', 'hashchange', 'pushState', 'replaceState'];

/** Call it once, before the portal is drawn. */
export function followToken(): void {
  takeToken();
  for (const move of MOVES) addEventListener(move, takeToken);
}

function subscribe(onMove: () => void): () => void {
  for (const move of MOVES) addEventListener(move, onMove);
  return () => MOVES.forEach((move) => removeEventListener(move, onMove));
}

export function usePortalToken(): string | undefined {
  const token = useSyncExternalStore(subscribe, () => current ?? '');
  // Local mode would take anything else for no key at all, and answer as to an admin.
  return /^hsp_[\w.-]+$/.test(token) ? token : undefined;
}
