import { Check, Copy, type LucideIcon } from 'lucide-react';
import { useEffect, useState, type ComponentProps } from 'react';
import { toast } from './toast.js';

interface Props extends ComponentProps<'button'> {
  tone?: 'primary' | 'danger' | 'quiet';
  icon?: LucideIcon;
  isBusy?: boolean;
}

/**
 * A busy button ignores clicks but is not disabled, which would take the keyboard's focus away. One that can be busy
 * also ignores the second half of a double click, which may come after a quick answer.
 */
export function Button({ tone, icon: Icon, isBusy, children, onClick, ...rest }: Props) {
  return (
    <button
      type="button"
      className={`button ${tone ?? ''}`}
      aria-busy={isBusy ?? false}
      onClick={(event) =>
        isBusy || (isBusy === false && event.detail > 1) ? event.preventDefault() : onClick?.(event)
      }
      {...rest}
    >
      {Icon && <Icon />}
      {children}
    </button>
  );
}

export function IconButton({ label, ...rest }: Props & { icon: LucideIcon; label: string }) {
  return <Button className="button quiet icon" aria-label={label} title={label} {...rest} />;
}

/** The Clipboard API is missing over plain HTTP, and denied in a frame that was not given it. */
async function copy(text: string): Promise<boolean> {
  try {
    await navigator.clipboard.writeText(text);
    return true;
  } catch {
    const fill = (event: ClipboardEvent) => {
      event.clipboardData?.setData('text/plain', text);
      event.preventDefault();
    };
    document.addEventListener('copy', fill);
    const isCopied = document.execCommand('copy');
    document.removeEventListener('copy', fill);
    return isCopied;
  }
}

export function CopyButton({ text, label, showsLabel }: { text: string; label: string; showsLabel?: boolean }) {
  const [isCopied, setCopied] = useState(false);
  useEffect(() => {
    const timer = isCopied ? setTimeout(() => setCopied(false), 1500) : undefined;
    return () => clearTimeout(timer);
  }, [isCopied]);
  const onClick = () =>
    void copy(text).then((done) => (done ? setCopied(true) : toast('The browser refused to copy', 'bad')));
  const icon = isCopied ? Check : Copy;
  if (showsLabel)
    return (
      <Button icon={icon} onClick={onClick}>
        {label}
      </Button>
    );
  return <IconButton icon={icon} label={isCopied ? 'Copied' : label} onClick={onClick} />;
}
