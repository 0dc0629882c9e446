export * from '@langevin/files';
