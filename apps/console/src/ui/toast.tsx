import { CircleAlert, CircleCheck } from 'lucide-react';
import { useEffect, useState } from 'react';

interface Toast {
  text: string;
  tone: 'good' | 'warn' | 'bad';
}

const listeners = new Set<(shown: Toast) => void>();

export function toast(text: string, tone: Toast['tone'] = 'good'): void {
  for (const listener of listeners) listener({ text, tone });
}

export function Toasts() {
  const [shown, setShown] = useState<Toast>();
  useEffect(() => {
    listeners.add(setShown);
    return () => void listeners.delete(setShown);
  }, []);
  useEffect(() => {
    const timer = shown && setTimeout(() => setShown(undefined), shown.tone === 'good' ? 4000 : 10_000);
    return () => clearTimeout(timer);
  }, [shown]);
  return (
    <div role="status" className="toasts">
      {shown && (
        <p className={`toast ${shown.tone}`}>
          {shown.tone === 'good' ? <CircleCheck /> : <CircleAlert />}
          {shown.text}
        </p>
      )}
    </div>
  );
}
