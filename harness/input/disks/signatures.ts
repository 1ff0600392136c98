/** Tells by its signature what a file or a partition holds, and how to get a raw image out of it. */
import { parseSuperblock } from '../../../engine/fs/geometry.ts';
import { EXT_MAGIC, SUPERBLOCK, SUPERBLOCK_BYTES, SUPERBLOCK_START } from '../../../engine/fs/layout.ts';
import type { Bytes } from './partition.ts';

/** Every signature lies within so many bytes of the start. */
export const SIGNATURE_BYTES = 68 * 1024;

/** Shell commands that only read `input`, and make `output`. Both are quoted already. */
export type Recipe = (input: string, output: string) => string[];

export type Content = { readonly name: string } & (
  | { readonly kind: 'ext' | 'file system' | 'other' }
  /** It may have an ext file system inside. The recipe for an archive makes a folder. */
  | { readonly kind: 'wrapper' | 'archive'; readonly recipe: Recipe }
);

/** A format, its magic bytes as Latin-1, and the offsets at which they may lie. */
type Signature = readonly [format: Content, magic: string, ...offsets: number[]];

const EXT: Content = { kind: 'ext', name: 'an ext2, ext3 or ext4 file system' };

const packed = (tool: string): Content & { recipe: Recipe } => ({
  kind: 'wrapper',
  name: `${tool}-compressed data`,
  recipe: (input, output) => [`${tool} -dc <${input} >${output}`],
});

const virtualDisk = (name: string, driver: string): Content => ({
  kind: 'wrapper',
  name,
  recipe: (input, output) => [`qemu-img convert -f ${driver} -O raw ${input} ${output}`],
});

const archive = (name: string, recipe: Recipe): Content => ({ kind: 'archive', name, recipe });
const fileSystem = (name: string): Content => ({ kind: 'file system', name: `${name} file system` });

export const GZIP = packed('gzip');

const LUKS: Content = {
  kind: 'wrapper',
  name: 'a LUKS encrypted volume',
  recipe: (input, output) => [
    `sudo cryptsetup open --readonly ${input} powercut`,
    `sudo cat /dev/mapper/powercut >${output}`,
    'sudo cryptsetup close powercut',
  ],
};

const LVM: Content = {
  kind: 'wrapper',
  name: 'an LVM physical volume',
  recipe: (input, output) => [
    `loop=$(sudo losetup --find --show --read-only ${input})`,
    'sudo lvs --devices "$loop"   # lists the names to put for VG and LV below',
    'sudo lvchange --devices "$loop" -ay VG/LV',
    `sudo cat /dev/VG/LV >${output}`,
    'sudo lvchange --devices "$loop" -an VG/LV; sudo losetup --detach "$loop"',
  ],
};

const ANDROID_SPARSE: Content = {
  kind: 'wrapper',
  name: 'an Android sparse image',
  recipe: (input, output) => [`simg2img ${input} ${output}`],
};

/** Those at the very start come first: what they wrap may show through further on. */
const SIGNATURES: readonly Signature[] = [
  [GZIP, '\x1f\x8b\x08', 0],
  [packed('xz'), '\xfd7zXZ\0', 0],
  [packed('zstd'), '\x28\xb5\x2f\xfd', 0],
  // pzstd begins with a frame that decoders skip.
  [packed('zstd'), '\x50\x2a\x4d\x18', 0],
  [packed('bzip2'), 'BZh', 0],
  [packed('lz4'), '\x04\x22\x4d\x18', 0],
  [virtualDisk('a qcow disk image', 'qcow'), 'QFI\xfb\0\0\0\x01', 0],
  [virtualDisk('a qcow2 disk image', 'qcow2'), 'QFI\xfb', 0],
  [virtualDisk('a VMDK disk image', 'vmdk'), 'KDMV', 0],
  [virtualDisk('a VMDK disk image', 'vmdk'), 'COWD', 0],
  [virtualDisk('a VMDK descriptor', 'vmdk'), '# Disk DescriptorFile', 0],
  [virtualDisk('a VHD disk image', 'vpc'), 'conectix', 0],
  [virtualDisk('a VHDX disk image', 'vhdx'), 'vhdxfile', 0],
  [virtualDisk('a VDI disk image', 'vdi'), '\x7f\x10\xda\xbe', 64],
  [ANDROID_SPARSE, '\x3a\xff\x26\xed', 0],
  [LUKS, 'LUKS\xba\xbe', 0],
  [archive('a zip archive', (input, output) => [`unzip ${input} -d ${output}`]), 'PK\x03\x04', 0],
  [archive('a 7z archive', (input, output) => [`7z x -o${output} ${input}`]), '7z\xbc\xaf\x27\x1c', 0],
  [archive('a tar archive', (input, output) => [`mkdir ${output} && tar -xf ${input} -C ${output}`]), 'ustar', 257],
  [{ kind: 'other', name: 'a dm-log-writes log' }, 'rhswfsj\0', 0],
  [fileSystem('an XFS'), 'XFSB', 0],
  [fileSystem('a SquashFS'), 'hsqs', 0],
  [fileSystem('an NTFS'), 'NTFS    ', 3],
  [fileSystem('an exFAT'), 'EXFAT   ', 3],
  [LVM, 'LABELONE', 0, 512, 1024, 1536],
  [fileSystem('a FAT'), 'FAT1', 54],
  [fileSystem('a FAT'), 'FAT32', 82],
  [fileSystem('an F2FS'), '\x10\x20\xf5\xf2', 1024],
  [fileSystem('an EROFS'), '\xe2\xe1\xf5\xe0', 1024],
  [fileSystem('an ISO 9660'), '\x01CD001', 32_768],
  [fileSystem('a btrfs'), '_BHRfS_M', 65_600],
  // At the end of the first page, whose size depends on the machine.
  [{ kind: 'other', name: 'swap space' }, 'SWAPSPACE2', 4086, 16_374, 65_526],
];

export function identify(bytes: Bytes): Content | undefined {
  const head = bytes.read(0, SIGNATURE_BYTES);
  const superblock = head.subarray(SUPERBLOCK_START, SUPERBLOCK_START + SUPERBLOCK_BYTES);
  const hasMagic =
    bytes.size >= SUPERBLOCK_START + SUPERBLOCK_BYTES && superblock.readUInt16LE(SUPERBLOCK.magic) === EXT_MAGIC;
  // A sound superblock outweighs what an earlier format left behind. Two bytes of magic alone do not.
  if (hasMagic && !('problem' in parseSuperblock(superblock))) return EXT;
  const match = SIGNATURES.find(([, magic, ...offsets]) =>
    offsets.some((at) => head.toString('latin1', at, at + magic.length) === magic),
  );
  // Deep signatures outlive a later mke2fs more often than ext's magic turns up by chance.
  const isDeep = match !== undefined && match[2] >= SUPERBLOCK_START + SUPERBLOCK_BYTES;
  return hasMagic && (match === undefined || isDeep) ? EXT : match?.[0];
}
