% Writes the files in this folder. They are from GNU Octave 7.3.0, with the user's name
% blanked in the HDF5 file's comment.
N = int32(4);
M = uint8(8);
M_mod = 16;
y = (1:32).' * (1 - 0.5i);
chan_coef = [1; 0.5i; -0.25];
delay_taps = 0:2;
Doppler_taps = 2:-1.5:-1;
sigma_2 = single(0.125);

rx = struct();
for name = {'N', 'M', 'M_mod', 'y', 'chan_coef', 'delay_taps', 'Doppler_taps', 'sigma_2'}
  rx.(name{1}) = eval(name{1});
end
note = 'essai à 500 km/h';
save -v7 struct-v7.mat rx note
save -hdf5 struct-hdf5.mat rx note

clear rx
y = single(y);
others = {true, [], speye(3)};
runs(2).seed = 1;
save -v6 workspace-v6.mat
save -v7 workspace-v7.mat
