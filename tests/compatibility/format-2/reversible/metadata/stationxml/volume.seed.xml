<?xml version="1.0" encoding="UTF-8"?>
<FDSNStationXML xmlns="http://www.fdsn.org/xml/station/1" schemaVersion="1.2">
<Source></Source>
<Module>seedbeam</Module>
<Created>2020-03-01T00:01:10.000000Z</Created>
<Network code="XX">
<Description>Test instrument</Description>
<Station code="TEST" startDate="2000-01-01T00:00:00.000000Z">
<Latitude>10.0</Latitude>
<Longitude>20.0</Longitude>
<Elevation>100.0</Elevation>
<Site>
<Name>Site</Name>
</Site>
<Channel code="BHZ" locationCode="" startDate="2000-01-01T00:00:00.000000Z" endDate="2020-03-01T00:01:10.000000Z">
<Latitude>10.0</Latitude>
<Longitude>20.0</Longitude>
<Elevation>100.0</Elevation>
<Depth>0.0</Depth>
<Azimuth>0.0</Azimuth>
<Dip>-90.0</Dip>
<Type>CONTINUOUS</Type>
<Type>GEOPHYSICAL</Type>
<SampleRate>1.0</SampleRate>
<ClockDrift>0.0</ClockDrift>
<CalibrationUnits>
<Name>V</Name>
</CalibrationUnits>
<Sensor>
<Description>Test instrument</Description>
</Sensor>
<Response>
<InstrumentSensitivity>
<Value>400000.0</Value>
<Frequency>1.0</Frequency>
<InputUnits>
<Name>M/S</Name>
</InputUnits>
<OutputUnits>
<Name>COUNTS</Name>
</OutputUnits>
</InstrumentSensitivity>
<Stage number="1">
<PolesZeros>
<InputUnits>
<Name>M/S</Name>
</InputUnits>
<OutputUnits>
<Name>V</Name>
</OutputUnits>
<PzTransferFunctionType>LAPLACE (RADIANS/SECOND)</PzTransferFunctionType>
<NormalizationFactor>1.01259</NormalizationFactor>
<NormalizationFrequency>1.0</NormalizationFrequency>
<Zero number="0">
<Real>0.0</Real>
<Imaginary>0.0</Imaginary>
</Zero>
<Pole number="0">
<Real>-1.0</Real>
<Imaginary>0.0</Imaginary>
</Pole>
</PolesZeros>
<StageGain>
<Value>1000.0</Value>
<Frequency>1.0</Frequency>
</StageGain>
</Stage>
<Stage number="2">
<Coefficients>
<InputUnits>
<Name>V</Name>
</InputUnits>
<OutputUnits>
<Name>COUNTS</Name>
</OutputUnits>
<CfTransferFunctionType>DIGITAL</CfTransferFunctionType>
</Coefficients>
<Decimation>
<InputSampleRate>1.0</InputSampleRate>
<Factor>1</Factor>
<Offset>0</Offset>
<Delay>0.0</Delay>
<Correction>0.0</Correction>
</Decimation>
<StageGain>
<Value>400.0</Value>
<Frequency>1.0</Frequency>
</StageGain>
</Stage>
</Response>
</Channel>
<Channel code="BHZ" locationCode="" startDate="2020-03-01T00:01:10.000000Z">
<Latitude>10.0</Latitude>
<Longitude>20.0</Longitude>
<Elevation>100.0</Elevation>
<Depth>0.0</Depth>
<Azimuth>0.0</Azimuth>
<Dip>-90.0</Dip>
<Type>CONTINUOUS</Type>
<Type>GEOPHYSICAL</Type>
<SampleRate>1.0</SampleRate>
<ClockDrift>0.0</ClockDrift>
<CalibrationUnits>
<Name>V</Name>
</CalibrationUnits>
<Sensor>
<Description>Test instrument</Description>
</Sensor>
<Response>
<InstrumentSensitivity>
<Value>800000.0</Value>
<Frequency>1.0</Frequency>
<InputUnits>
<Name>M/S</Name>
</InputUnits>
<OutputUnits>
<Name>COUNTS</Name>
</OutputUnits>
</InstrumentSensitivity>
<Stage number="1">
<PolesZeros>
<InputUnits>
<Name>M/S</Name>
</InputUnits>
<OutputUnits>
<Name>V</Name>
</OutputUnits>
<PzTransferFunctionType>LAPLACE (RADIANS/SECOND)</PzTransferFunctionType>
<NormalizationFactor>1.01259</NormalizationFactor>
<NormalizationFrequency>1.0</NormalizationFrequency>
<Zero number="0">
<Real>0.0</Real>
<Imaginary>0.0</Imaginary>
</Zero>
<Pole number="0">
<Real>-1.0</Real>
<Imaginary>0.0</Imaginary>
</Pole>
</PolesZeros>
<StageGain>
<Value>2000.0</Value>
<Frequency>1.0</Frequency>
</StageGain>
</Stage>
<Stage number="2">
<Coefficients>
<InputUnits>
<Name>V</Name>
</InputUnits>
<OutputUnits>
<Name>COUNTS</Name>
</OutputUnits>
<CfTransferFunctionType>DIGITAL</CfTransferFunctionType>
</Coefficients>
<Decimation>
<InputSampleRate>1.0</InputSampleRate>
<Factor>1</Factor>
<Offset>0</Offset>
<Delay>0.0</Delay>
<Correction>0.0</Correction>
</Decimation>
<StageGain>
<Value>400.0</Value>
<Frequency>1.0</Frequency>
</StageGain>
</Stage>
</Response>
</Channel>
</Station>
</Network>
</FDSNStationXML>
