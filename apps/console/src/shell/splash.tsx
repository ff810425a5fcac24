import type { ReactNode } from 'react';
import { brand } from './brand.js';
import { Logo } from './logo.js';

/** A page with no navigation, for when there is no session. */
export function Splash({ title, children }: { title?: string; children: ReactNode }) {
  return (
    <main className="splash">
      <div className="card padded stack">
        <Logo alt={brand.name} />
        {title && <h1>{title}</h1>}
        {children}
      </div>
    </main>
  );
}
